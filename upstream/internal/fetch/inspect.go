package fetch

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"hash/crc32"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"unique"

	"golang.org/x/net/http/httpguts"

	"foretile/internal/budget"
	"foretile/tile"
)

const (
	maxContentTypeLength = 128
	sniffLength          = 256
	gzipMagic            = "\x1f\x8b\x08"
)

// Inspect returns a copy of what a program's own origin gave for a tile, if it is fit to serve. nil is "no such tile".
func (c *Client) Inspect(ctx context.Context, given *tile.Tile, expected tile.Format) (*tile.Tile, error) {
	maxSize := c.settings.Load().MaxTileSize
	switch {
	case given == nil:
		return &tile.Tile{Status: http.StatusNotFound}, nil
	case given.Status == http.StatusNotFound, given.Status == http.StatusNoContent:
		return &tile.Tile{Status: given.Status}, nil
	case given.Status != 0 && given.Status != http.StatusOK, !httpguts.ValidHeaderFieldValue(given.ContentType):
		return nil, errors.New("a tile's Status must be 0, 200, 204 or 404, and its ContentType one line of text")
	}
	body, failure := readBody(ctx, bytes.NewReader(given.Body), int64(len(given.Body)), maxSize)
	t := &tile.Tile{Status: http.StatusOK, Body: body, ContentType: given.ContentType, OriginETag: given.OriginETag, OriginModified: given.OriginModified}
	if failure == nil {
		failure = inspect(ctx, t, "", string(expected), true, maxSize)
	}
	if failure != nil {
		return nil, failure
	}
	return t, nil
}

// inspect refuses a body that is not a whole tile, and settles its type and encoding.
// framed says that HTTP itself vouched for the body's length.
func inspect(ctx context.Context, t *tile.Tile, encoding, expected string, framed bool, maxSize int64) *Error {
	content, failure := decode(ctx, t, strings.ToLower(encoding), maxSize)
	if failure != nil {
		return failure
	}
	declared := mediaType(t.ContentType)
	if len(t.ContentType) > maxContentTypeLength {
		t.ContentType, declared = "", ""
	}
	sniffed, wanted := rasterType(content), tile.Format(expected).Extension()
	switch {
	case (sniffed != "" || rarerImage.Match(content)) && (wanted == "pbf" || strings.Contains(expected, "json")):
		return &Error{Reason: ErrorDocument, Message: "the origin answered 200 with an image in place of a vector tile"}
	case sniffed != "":
		if !isWholeRaster(content, sniffed, framed) {
			return errCutShort()
		}
		if !strings.HasPrefix(declared, "image/") || tile.Format(declared).Extension() != tile.Format(sniffed).Extension() {
			t.ContentType = sniffed
		}
		t.Body, t.Gzipped = content, false // images are compressed already
	case (wanted == "pbf" || expected == "") && isMislabelled(declared, "pbf") && isWholeVectorTile(content):
		t.ContentType = cmp.Or(expected, string(tile.Vector))
	case wanted == "geojson" && isMislabelled(declared, "geojson") && isFeatureCollection(content):
		t.ContentType = expected
	case !isOtherTile(content, declared, mediaType(expected)):
		return &Error{Reason: ErrorDocument, Message: "the origin answered 200 with " + describeContent(content) + " in place of a tile"}
	case isCutVectorTile(content, framed || t.Gzipped):
		return errCutShort()
	case declared == "" || declared == "text/plain" || strings.HasSuffix(declared, "gzip"):
		t.ContentType = cmp.Or(expected, "application/octet-stream")
	}
	t.ContentType = unique.Make(t.ContentType).Value()
	return nil
}

// isMislabelled reports whether a media type is wrong for the format with an extension. One that is only vague is not.
func isMislabelled(declared, extension string) bool {
	isVague := strings.HasSuffix(declared, "/octet-stream") || extension == "geojson" && declared == "application/json"
	return !isVague && tile.Format(declared).Extension() != extension
}

func errCutShort() *Error {
	return &Error{Reason: Truncated, Message: "the origin's tile is cut short"}
}

// decode returns the body with any gzip undone. Servers that read MBTiles often
// send gzipped vector tiles without saying so.
func decode(ctx context.Context, t *tile.Tile, encoding string, maxSize int64) ([]byte, *Error) {
	switch encoding {
	case "gzip", "x-gzip":
		t.Gzipped = len(t.Body) > 0
	case "", "identity":
		t.Gzipped = bytes.HasPrefix(t.Body, []byte(gzipMagic))
	default:
		return nil, &Error{Reason: BadEncoding, Message: "the origin used a content encoding other than gzip"}
	}
	if !t.Gzipped {
		return t.Body, nil
	}
	return inflate(ctx, t.Body, maxSize)
}

func inflate(ctx context.Context, compressed []byte, maxSize int64) ([]byte, *Error) {
	content, err := budget.Gunzip(ctx, compressed, maxSize)
	switch {
	case err == nil:
		return content, nil
	case errors.Is(err, budget.ErrTooLarge):
		return nil, errTooLarge(maxSize)
	case errors.Is(err, budget.ErrNoRoom):
		return nil, Describe(err)
	case !bytes.HasPrefix(compressed, []byte(gzipMagic)):
		return nil, &Error{Reason: BadEncoding, Message: "the origin's body is labelled gzip but is not"}
	}
	return nil, &Error{Reason: Truncated, Message: "the origin's gzipped body is cut short or damaged"}
}

func mediaType(contentType string) string {
	name, _, _ := strings.Cut(contentType, ";")
	return strings.ToLower(strings.TrimSpace(name))
}

func rasterType(content []byte) string {
	switch {
	case bytes.HasPrefix(content, []byte("\x89PNG\r\n\x1a\n")):
		return "image/png"
	case bytes.HasPrefix(content, []byte("\xff\xd8\xff")):
		return "image/jpeg"
	case bytes.HasPrefix(content, []byte("GIF8")):
		return "image/gif"
	case len(content) >= 12 && string(content[:4]) == "RIFF" && string(content[8:12]) == "WEBP":
		return "image/webp"
	}
	return ""
}

// isWholeRaster looks for the format's own end mark, since an origin may have
// stored a cut file and send it with a correct length.
func isWholeRaster(content []byte, format string, framed bool) bool {
	switch format {
	case "image/png":
		const headerEnd = 33
		if framed && len(content) > headerEnd && string(content[12:16]) != "IHDR" {
			return true // a vendor's variant, whose layout we cannot judge
		}
		end := bytes.LastIndex(content, []byte("IEND"))
		return end >= 0 && end+len("IEND")+crc32.Size <= len(content)
	case "image/jpeg":
		// An embedded thumbnail has an end mark too, so look after the last scan's start.
		return bytes.Contains(content[max(bytes.LastIndex(content, []byte("\xff\xda")), 0):], []byte("\xff\xd9"))
	case "image/webp":
		return uint64(binary.LittleEndian.Uint32(content[4:]))+8 <= uint64(len(content))
	}
	return bytes.HasSuffix(bytes.TrimRight(content, "\x00\r\n"), []byte(";"))
}

var (
	sniffableTypes = []string{"image/png", "image/png8", "image/jpeg", "image/jpg", "image/gif", "image/webp"}
	rarerImage     = regexp.MustCompile(`(?s)^(II\*\x00|MM\x00\*|\x00\x00..ftypavif)`) // TIFF or AVIF
	markupTile     = regexp.MustCompile(`(?s)^(<\?xml.*?\?>|<!--.*?-->|<!DOCTYPE svg.*?>|\s)*<(svg|kml)[\s>]`)
	jsonError      = regexp.MustCompile(`^\{\s*"(error|errors|exceptions?|message|detail|code|status)"\s*:`)
	// A script that has already set a binary type prints its errors under it, alone or before the
	// tile. Being text is not proof enough, as a protocol buffer can be all printable.
	printedError = regexp.MustCompile(`(?i)^[\s -~]*(error|exception|warning|notice|deprecated|fatal|traceback|fail|denied|` +
		`forbidden|unauthori[sz]ed|invalid|unavailable|not found|no such|timed? ?out|too many|cannot|could not|bad (request|gateway))`)
)

// isOtherTile judges a body that is none of the common image formats.
func isOtherTile(content []byte, declared, expected string) bool {
	if slices.Contains(sniffableTypes, declared) || declared == "text/html" || strings.HasSuffix(declared, "se_xml") ||
		slices.Contains(sniffableTypes, expected) && !strings.HasPrefix(declared, "image/") {
		return false
	}
	text, isText := asText(content)
	switch {
	case !isText:
		return !strings.HasSuffix(declared, "/xml") && !startsWithError(content)
	case len(text) == 0:
		return !strings.HasPrefix(declared, "image/") // an empty vector tile has no bytes
	case text[0] == '<':
		return markupTile.Match(text)
	case text[0] == '{' || text[0] == '[':
		return (expected == "" || strings.Contains(expected, "json") || strings.Contains(expected, "utfgrid")) &&
			json.Valid(text) && !jsonError.Match(text)
	}
	return !strings.HasPrefix(declared, "text/") && !strings.HasPrefix(declared, "image/") && !strings.Contains(declared, "json") &&
		!startsWithError(text)
}

func startsWithError(content []byte) bool {
	return printedError.Match(content[:min(len(content), sniffLength)])
}

// asText returns content without a leading BOM and space, if it starts like text.
func asText(content []byte) ([]byte, bool) {
	if bytes.HasPrefix(content, []byte("\xff\xfe<\x00")) || bytes.HasPrefix(content, []byte("\xfe\xff\x00<")) {
		return []byte("<"), true
	}
	// A vector tile's first byte is not text.
	for _, b := range content[:min(len(content), sniffLength)] {
		if b < ' ' && b != '\n' && b != '\r' && b != '\t' {
			return nil, false
		}
	}
	return bytes.TrimSpace(bytes.TrimPrefix(content, []byte("\xef\xbb\xbf"))), true
}

func describeContent(content []byte) string {
	text, isText := asText(content)
	switch {
	case !isText:
		return "bytes that are not of the stated type"
	case len(text) == 0:
		return "an empty body"
	case strings.HasPrefix(http.DetectContentType(text), "text/html"):
		return "an HTML page"
	case text[0] == '<':
		return "an XML document"
	}
	return "a text message"
}

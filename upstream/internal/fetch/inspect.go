package fetch

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"net/http"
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
// framed says that HTTP itself gave the body's length, so that it was not cut on the way.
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

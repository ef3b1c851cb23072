package fetch

import (
	"bytes"
	"encoding/json"
	"net/http"
	"regexp"
	"slices"
	"strings"
)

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

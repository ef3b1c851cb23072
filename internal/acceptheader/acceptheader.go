// Package acceptheader gives clients' Accept headers one spelling, so that those which mean the same share tiles.
package acceptheader

import (
	"regexp"
	"strings"
)

// Value is a client's Accept header in the form that an origin is sent. "" stands for */*.
type Value string

// Each browser spells its Accept for images differently. They are all sent as one of these, and so share tiles.
const (
	browserAVIF Value = "image/avif,image/webp,image/*,*/*;q=0.8"
	browserWebP Value = "image/webp,*/*"
)

// browserImages matches the newer formats, then any other images, then anything, with nothing excluded.
var browserImages = regexp.MustCompile(`^((?:image/(?:avif|webp|jxl|heic|heic-sequence),)+)` +
	`(?:image/[a-z+-]+,|(?:image|video)/\*(?:;q=0\.[1-9])?,)*\*/\*(?:;q=0\.[1-9])?$`)

// Parse removes spaces, and the case of media types, and gives browsers one spelling.
// It keeps all else, since only the origin knows what matters to it.
func Parse(header string) Value {
	if header == "" || header == "*/*" {
		return ""
	}
	var ranges []string
	for member := range strings.SplitSeq(header, ",") {
		parts := strings.Split(member, ";")
		for i := range parts {
			parts[i] = strings.TrimSpace(parts[i])
		}
		if parts[0] != "" {
			parts[0] = strings.ToLower(parts[0])
			ranges = append(ranges, strings.Join(parts, ";"))
		}
	}
	tidy := strings.Join(ranges, ",")
	switch browser := browserImages.FindStringSubmatch(tidy); {
	case tidy == "*/*":
		return ""
	case browser == nil || !strings.Contains(browser[1], "webp"):
		return Value(tidy)
	case strings.Contains(browser[1], "avif"):
		return browserAVIF
	}
	return browserWebP
}

// IsBrowser reports whether the value is a browser's list of image formats.
func (a Value) IsBrowser() bool { return a == browserAVIF || a == browserWebP }

// IsCommon reports whether the value is a browser's, or one tile format on its own.
func (a Value) IsCommon() bool {
	switch a {
	case "image/png", "image/jpeg", "image/webp", "image/avif", "application/x-protobuf", "application/vnd.mapbox-vector-tile",
		"application/vnd.maplibre-tile", "application/vnd.maplibre-vector-tile":
		return true
	}
	return a.IsBrowser()
}

package upstream

import (
	"regexp"
	"strings"
)

// Accept is a client's Accept header in the form that an origin is sent. "" stands for */*.
type Accept string

// Each browser spells its Accept for images differently. They are all sent as one of these, and so share tiles.
const (
	browserAVIF Accept = "image/avif,image/webp,image/*,*/*;q=0.8"
	browserWebP Accept = "image/webp,*/*"
)

// browserImages matches the newer formats, then any other images, then anything, with nothing excluded.
var browserImages = regexp.MustCompile(`^((?:image/(?:avif|webp|jxl|heic|heic-sequence),)+)` +
	`(?:image/[a-z+-]+,|(?:image|video)/\*(?:;q=0\.[1-9])?,)*\*/\*(?:;q=0\.[1-9])?$`)

// ParseAccept removes spaces, and the case of media types, and gives browsers one spelling.
// It keeps all else, since only the origin knows what matters to it.
func ParseAccept(header string) Accept {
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
		return Accept(tidy)
	case strings.Contains(browser[1], "avif"):
		return browserAVIF
	}
	return browserWebP
}

func (a Accept) isBrowser() bool { return a == browserAVIF || a == browserWebP }

// isCommon reports a browser's value, or a tile format on its own.
func (a Accept) isCommon() bool {
	switch a {
	case "image/png", "image/jpeg", "image/webp", "image/avif", "application/x-protobuf", "application/vnd.mapbox-vector-tile",
		"application/vnd.maplibre-tile", "application/vnd.maplibre-vector-tile":
		return true
	}
	return a.isBrowser()
}

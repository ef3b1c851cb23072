package tile

import (
	"slices"
	"strings"
)

// Format is a tile's media type, or "" where that is not known.
type Format string

// The formats that foretile treats specially.
const (
	PNG    Format = "image/png"
	JPEG   Format = "image/jpeg"
	Vector Format = "application/vnd.mapbox-vector-tile"
)

var formats = []struct {
	format Format
	// suffixes name just this format, the usual one first. loose ones are taken for it in a client's
	// URL or a template, but a server may mean a format of its own by them.
	suffixes, loose []string
	// marks are found in the media types that servers give it, such as "image/png; mode=8bit".
	marks []string
}{
	{"", []string{""}, nil, []string{"jpeg-png", "jpgpng"}}, // each tile is one or the other
	{PNG, []string{"png"}, []string{"png8", "png24", "png32"}, []string{"png"}},
	{JPEG, []string{"jpg", "jpeg"}, nil, []string{"jpeg", "jpg"}},
	{"image/webp", []string{"webp"}, nil, []string{"webp"}},
	{"image/avif", []string{"avif"}, nil, []string{"avif"}},
	{"image/gif", []string{"gif"}, nil, []string{"gif"}},
	{"image/tiff", []string{"tif", "tiff"}, nil, []string{"tiff"}},
	{Vector, []string{"pbf", "mvt"}, nil, []string{"mapbox-vector", "protobuf"}},
	{"application/geo+json", []string{"geojson"}, nil, []string{"geojson", "geo+json"}},
	{"application/json", nil, []string{"json", "topojson"}, nil},
	{"image/svg+xml", nil, []string{"svg"}, nil},
}

// FormatOf returns the format for a URL's suffix, given without its dot, or "" if it knows none. exact is false for a suffix such as
// png8, by which a server may mean a format of its own. Discovery uses only exact suffixes, so stored keys depend on which those are.
func FormatOf(extension string) (format Format, exact bool) {
	extension = strings.ToLower(extension)
	for i := range formats {
		f := &formats[i]
		if exact = slices.Contains(f.suffixes, extension); exact || slices.Contains(f.loose, extension) {
			return f.format, exact
		}
	}
	return "", false
}

// Extension returns the usual suffix for a format, however a server spells it, or "" if it has none.
func (f Format) Extension() string {
	mediaType := strings.ToLower(string(f))
	for _, known := range formats {
		if slices.ContainsFunc(known.marks, func(mark string) bool { return strings.Contains(mediaType, mark) }) {
			return known.suffixes[0]
		}
	}
	return ""
}

// CanBeCut reports whether tiles of the format can be cut from a metatile: it is PNG or JPEG.
func (f Format) CanBeCut() bool { return f.Extension() == "png" || f.Extension() == "jpg" }

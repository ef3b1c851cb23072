package ogc

import (
	"slices"
	"strings"

	"foretile/internal/query"
	"foretile/tile"
)

// Layer is a map that the origin offers.
type Layer struct {
	Name, Title, Attribution string
	// Bounds are in degrees.
	Bounds tile.Box
	// Formats and Styles have the default first. A layer that only WMS offers has no Links.
	Formats, Styles []string
	Links           []*Link
	// Members are the layers that a WMS group draws.
	Members []string
	// TileJSON holds the members of a TileJSON document that describe the data.
	TileJSON map[string]any

	dimensions []dimension
	routes     []*route
	// revision is the URL of a TileJSON layer's tiles, which is how a publisher marks a new edition.
	revision string
	// wmsMercator is the WMS's name for web mercator, if the layer has it.
	wmsMercator string
}

type dimension struct {
	query.Param        // its value is the default, and may be empty
	first       string // of the listed values, for a template that needs one
}

// Link is a layer's use of a matrix set.
type Link struct {
	Set    *MatrixSet
	Limits tile.Limits
	// Unlisted marks a link that stands for a URL shape, not for a grid that the origin lists.
	Unlisted bool

	kvp *kvpEndpoint // nil if the tiles are fetched by a route
	// ownRoute marks a set whose name is ours, and so cannot go into a template.
	ownRoute bool
}

// kvpEndpoint is where requests with key-value pairs go.
type kvpEndpoint struct {
	path  string // escaped
	fixed query.Query
}

// route is one shape of URL for a layer's tiles.
type route struct {
	*template
	format string
	// style and set apply where the template has no placeholder for them.
	style, set string
	// levels turns the URL's level into a matrix id, and byPosition does so by counting.
	// With neither, the level is the id.
	levels     map[string]string
	byPosition bool
	fromBottom bool // rows count upwards
	wmts       bool
}

// mercatorLink returns the link that XYZ uses: the first with tiles of the given
// size that covers the world, else the first.
func (l *Layer) mercatorLink(tileSize int) (first *Link) {
	for _, link := range l.Links {
		switch set := link.Set; {
		case set.Grid != tile.WebMercator:
		case set.TileSize == tileSize && set.coversWorld():
			return link
		case first == nil:
			first = link
		}
	}
	return first
}

// TileSize is that of the layer's XYZ tiles, or 0 if it has none.
func (l *Layer) TileSize() int {
	if link := l.mercatorLink(256); link != nil {
		return link.Set.TileSize
	}
	if len(l.Links) == 0 && l.wmsMercator != "" {
		return 256
	}
	return 0
}

// Declares reports whether the origin lists a parameter, named in lower case, as a choice of the layer.
func (l *Layer) Declares(key string) bool {
	return key == "style" || key == "styles" || l.dimension(key) != nil
}

// format finds one of the layer's formats by its media type or, failing that, its extension.
func (l *Layer) format(name string) (string, bool) {
	for _, format := range l.Formats {
		if strings.EqualFold(strings.ReplaceAll(format, " ", ""), strings.ReplaceAll(name, " ", "")) {
			return format, true
		}
	}
	name = strings.ToLower(name)
	if usual, known := extensionAliases[name]; known {
		name = usual
	}
	// "png" means image/png before it means image/png8.
	if slices.Contains(l.Formats, mediaTypes[name]) {
		return mediaTypes[name], true
	}
	at := slices.IndexFunc(l.Formats, func(format string) bool { return name != "" && Extension(format) == name })
	if at < 0 {
		return "", false
	}
	return l.Formats[at], true
}

const vectorTile = "application/vnd.mapbox-vector-tile"

var (
	extensionAliases = map[string]string{"jpeg": "jpg", "mvt": "pbf", "tiff": "tif"}
	mediaTypes       = map[string]string{
		"png": "image/png", "jpg": "image/jpeg", "webp": "image/webp", "avif": "image/avif", "gif": "image/gif",
		"tif": "image/tiff", "pbf": vectorTile, "geojson": "application/geo+json",
	}
	// extensionHints are tried in order against a media type.
	extensionHints = [][2]string{
		{"jpeg-png", ""}, {"jpgpng", ""}, {"png", "png"}, {"jpeg", "jpg"}, {"jpg", "jpg"}, {"webp", "webp"}, {"avif", "avif"},
		{"gif", "gif"}, {"tiff", "tif"}, {"mapbox-vector", "pbf"}, {"protobuf", "pbf"}, {"geojson", "geojson"}, {"geo+json", "geojson"},
	}
)

// Extension returns the usual suffix for a media type, or "" if it has none.
func Extension(mediaType string) string {
	mediaType = strings.ToLower(mediaType)
	for _, hint := range extensionHints {
		if strings.Contains(mediaType, hint[0]) {
			return hint[1]
		}
	}
	return ""
}

func mediaTypeOf(extension string) string {
	extension = strings.ToLower(strings.TrimPrefix(extension, "."))
	if usual, known := extensionAliases[extension]; known {
		extension = usual
	}
	return mediaTypes[extension]
}

package ogc

import (
	"slices"
	"strings"

	"foretile/internal/query"
	"foretile/tile"
)

// Entry is what the origin's documents list for one layer: its choices, and the URLs of its tiles.
type Entry struct {
	tile.Metadata
	// Formats and Styles have the default first. A layer that only WMS offers has no Links.
	Formats, Styles []string
	Links           []*Link
	// WMSStyles are those that the WMS lists. For a layer that only it offers, Styles has just "".
	WMSStyles []string
	// Members are the layers that a WMS group draws.
	Members []string

	dimensions []dimension
	routes     []*route
	// revision is the URL of a TileJSON layer's tiles, which is how a publisher marks a new edition.
	revision string
	wms      wmsSystems
	// mapFormats are all that the WMS lists, and nil if it does not list the layer.
	mapFormats []string
	// mapParams and mapSet come from the MapSettings.
	mapParams query.Query
	mapSet    *MatrixSet
	// noDefaultStyle says that the origin lists several styles and marks none, so Styles[0] is our own choice.
	noDefaultStyle bool
	// hidesMembers marks a GeoServer layer group whose members are not listed.
	hidesMembers bool
	// formatGuessed says that nothing but an empty vector_layers speaks for Formats[0].
	formatGuessed bool
	// wmsAlone is a MapCache layer as its WMS lists it. The keys of XYZ and GetMap tiles come from
	// that, so they are the same whether or not the WMTS has been read.
	wmsAlone *Entry
}

type dimension struct {
	query.Param        // its value is the default, and may be empty
	first       string // of the listed values, for a template that needs one
}

// Link is a layer's use of a matrix set.
type Link struct {
	Set    *MatrixSet
	Limits tile.Limits
	// Unlisted marks a link that stands for one more URL of the layer, and not for a grid that the origin lists.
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

// mercatorLink returns the link that XYZ uses: the first with tiles of the given
// size that covers the world, else the first.
func (l *Entry) mercatorLink(tileSize int) (first *Link) {
	for _, link := range l.Links {
		switch set := link.Set; {
		case !set.Grid.SameTiles(tile.WebMercator):
		case set.Grid.TileSize == tileSize && set.coversWorld():
			return link
		case first == nil:
			first = link
		}
	}
	return first
}

// Declares reports whether the origin lists a parameter, named in lower case, as a choice of the layer.
func (l *Entry) Declares(key string) bool {
	return key == "style" || key == "styles" || l.dimension(key) != nil
}

// format finds one of the layer's formats by its media type or, failing that, its extension.
func (l *Entry) format(name string) (string, bool) {
	if slices.Contains(l.Formats, name) {
		return name, true
	}
	for _, format := range l.Formats {
		if strings.EqualFold(strings.ReplaceAll(format, " ", ""), strings.ReplaceAll(name, " ", "")) {
			return format, true
		}
	}
	// "png" means image/png before it means image/png8.
	meant := formatOf(name)
	if slices.Contains(l.Formats, meant) {
		return meant, true
	}
	usual := tile.Format(meant).Extension()
	at := slices.IndexFunc(l.Formats, func(format string) bool { return usual != "" && tile.Format(format).Extension() == usual })
	if at < 0 {
		return "", false
	}
	return l.Formats[at], true
}

// formatOf returns the media type for a suffix that leaves no doubt, else "".
func formatOf(extension string) string {
	if format, exact := tile.FormatOf(strings.TrimPrefix(extension, ".")); exact {
		return string(format)
	}
	return ""
}

func (l *Entry) dimension(key string) *dimension {
	for i := range l.dimensions {
		if l.dimensions[i].Key == key {
			return &l.dimensions[i]
		}
	}
	return nil
}

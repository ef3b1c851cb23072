// Package urltemplate reads an origin's URL template, such as https://tiles/{z}/{x}/{y}.png, and fills it in for a tile.
// It also accepts the placeholders of other tools, such as QGIS, JOSM, Leaflet and Cesium.
package urltemplate

import (
	"errors"
	"maps"
	"net/url"
	"slices"

	"foretile/internal/pattern"
	"foretile/tile"
)

// Template is an origin's URL with placeholders for a tile, such as https://tiles/{z}/{x}/{y}.png.
type Template struct {
	pattern pattern.Pattern
	fields  map[string]placeholder // by the text in their braces
	// minZoom and maxZoom are those of a JOSM prefix.
	minZoom, maxZoom int
}

// Values holds what a template needs besides the tile's address.
type Values struct {
	Grid       *tile.Grid // nil for WebMercator
	Subdomains []string
	Retina     bool
	// Level, if set, gives the origin's name for a level, for {z}, and how many rows it has, for {-y}.
	Level func(z uint8) (name string, rows uint32)
	// NorthFirst puts latitude or northing first in {bbox}.
	NorthFirst bool
	// BottomUp has {TileRow} count from the south.
	BottomUp bool

	box *tile.Box // see ExpandBox
}

// Parse checks a URL template, which may be in the words of another tool. Its errors never quote the URL, which may hold a secret.
func Parse(text string) (*Template, error) {
	t := &Template{fields: map[string]placeholder{}}
	text, t.minZoom, t.maxZoom = cutJOSMPrefix(text)
	var err error
	if t.pattern, err = splitTemplate(WithoutDollars(unescapePlaceholders(text))); err != nil {
		return nil, err
	}
	hasJOSMEdges := t.pattern.Has("w") && t.pattern.Has("e") && t.pattern.Has("n")
	for _, written := range t.pattern.Fields {
		field, known := readPlaceholder(written)
		if !known {
			return nil, unfillable(written)
		}
		if written == "s" && hasJOSMEdges {
			field.name = "south"
		}
		t.fields[written] = field
	}
	return t, t.validate()
}

func (t *Template) validate() error {
	if !makeAddress(slices.Collect(maps.Values(t.fields))) {
		return errors.New("the URL needs {z}, {x} and {y} (or {-y}), or else {quadkey} or {bbox}")
	}
	sample := func(number, scale string) (*url.URL, error) {
		return url.Parse(t.pattern.Fill(func(written string) string {
			switch field := t.fields[written]; field.name {
			case "s":
				return "a"
			case "choice":
				return field.choices[0]
			case "r":
				return scale
			}
			return number
		}))
	}
	first, err := sample("1", "")
	if err != nil {
		return errors.New("the URL is malformed: check its port, spaces and % signs")
	}
	if first.Scheme != "http" && first.Scheme != "https" || first.Hostname() == "" {
		return errors.New("the URL must start with http:// or https:// and a host")
	}
	if second, err := sample("2", "@2x"); err != nil || second.Host != first.Host {
		return errors.New("only {s} or a list such as {a-c} may stand in the URL's host: a request must not choose the server")
	}
	return nil
}

// Has reports whether the template uses a placeholder, in any of its spellings. field is the usual one,
// without braces. "size" stands for {width} and {height}, and "bbox" also for the four edges of a box.
func (t *Template) Has(field string) bool {
	switch field {
	case "bbox":
		return t.hasAny("bbox", "bbox-epsg-3857", "west", "westdegrees")
	case "y":
		return t.hasAny("y", "tilerow")
	}
	return t.hasAny(field)
}

// TakesAnyBox reports whether the template places a tile by its box alone, so that it can ask for other boxes too.
func (t *Template) TakesAnyBox() bool {
	return t.Has("bbox") && !t.hasAny("x", "-x", "y", "-y", "!y", "tilerow", "quadkey")
}

func (t *Template) hasAny(names ...string) bool {
	for _, field := range t.fields {
		if slices.Contains(names, field.name) {
			return true
		}
	}
	return false
}

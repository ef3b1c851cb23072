package tile

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"foretile/internal/pattern"
)

// placeholders maps each accepted spelling, in lower case, to its usual one.
var placeholders = map[string]string{
	"z": "z", "zoom": "z", "x": "x", "y": "y", "-y": "-y", "s": "s",
	"r": "r", "ratio": "r", "quadkey": "quadkey", "q": "quadkey", "bbox": "bbox", "bbox-epsg-3857": "bbox",
}

// Template is an origin's URL with placeholders for a tile, such as https://tiles/{z}/{x}/{y}.png.
type Template struct{ pattern pattern.Pattern }

// TemplateValues holds what a template needs besides the tile's address.
type TemplateValues struct {
	Grid       *Grid // nil for WebMercator
	Subdomains []string
	Retina     bool
	// Level, if set, gives the origin's name for a level, for {z}, and how many rows it has, for {-y}.
	Level func(z uint8) (name string, rows uint32)
	// NorthFirst puts latitude or northing first in {bbox}.
	NorthFirst bool
}

// IsTemplate tells a URL template from the URL of a map server.
func IsTemplate(rawURL string) bool {
	return strings.Contains(rawURL, "{") || hasEscapedPlaceholder(rawURL)
}

// A template copied from a browser's address bar has its braces escaped.
func hasEscapedPlaceholder(rawURL string) bool {
	lower := strings.ToLower(rawURL)
	return !strings.Contains(rawURL, "{") && (strings.Contains(lower, "%7bx%7d") || strings.Contains(lower, "%7bquadkey%7d"))
}

// ParseTemplate checks a URL template. Its errors never quote the URL, which may hold a secret.
func ParseTemplate(text string) (*Template, error) {
	if hasEscapedPlaceholder(text) {
		text = pattern.UnescapeBraces(text)
	}
	p, err := pattern.Parse(text)
	if strings.Contains(strings.Join(p.Literals, ""), "}") {
		return nil, errors.New("the URL has a } with no {")
	}
	for i, name := range p.Fields {
		p.Fields[i] = placeholders[name]
		if p.Fields[i] == "" {
			return nil, fmt.Errorf("unknown placeholder {%.16s}: use {z}, {x}, {y}, {-y}, {s}, {r}, {quadkey} or {bbox}", name)
		}
	}
	if err != nil {
		return nil, err
	}
	// net/url escapes a space in a path, but sends one in a query as it is.
	t := &Template{p.MapLiterals(func(literal string) string { return strings.ReplaceAll(literal, " ", "%20") })}
	return t, t.validate()
}

func (t *Template) validate() error {
	hasAddress := t.Has("z") && t.Has("x") && (t.Has("y") || t.Has("-y"))
	if !hasAddress && !t.Has("quadkey") && !t.Has("bbox") {
		return errors.New("the URL needs {z}, {x} and {y} (or {-y}), or else {quadkey} or {bbox}")
	}
	subdomain := []string{"a"}
	first, err := url.Parse(t.Expand(Coord{Z: 1}, TemplateValues{Subdomains: subdomain}))
	if err != nil {
		return errors.New("the URL is malformed: check its port, spaces and % signs")
	}
	if first.Scheme != "http" && first.Scheme != "https" || first.Hostname() == "" {
		return errors.New("the URL must start with http:// or https:// and a host")
	}
	second, err := url.Parse(t.Expand(Coord{1, 1, 2}, TemplateValues{Subdomains: subdomain, Retina: true}))
	if err != nil || second.Host != first.Host {
		return errors.New("only {s} may stand in the URL's host: a request must not choose the server")
	}
	return nil
}

// Has reports whether the template uses a placeholder, named without braces.
func (t *Template) Has(field string) bool { return t.pattern.Has(field) }

// Expand returns the URL of one tile.
func (t *Template) Expand(c Coord, v TemplateValues) string {
	grid := cmp.Or(v.Grid, WebMercator)
	level, rows := strconv.Itoa(int(c.Z)), grid.Levels[c.Z].Rows
	if v.Level != nil {
		level, rows = v.Level(c.Z)
	}
	return t.pattern.Fill(func(field string) string {
		switch {
		case field == "z":
			return level
		case field == "x":
			return strconv.FormatUint(uint64(c.X), 10)
		case field == "y":
			return strconv.FormatUint(uint64(c.Y), 10)
		case field == "-y":
			return strconv.FormatUint(uint64(rows-1-c.Y), 10)
		case field == "s" && len(v.Subdomains) > 0:
			return v.Subdomains[int(c.X+c.Y)%len(v.Subdomains)]
		case field == "r" && v.Retina:
			return "@2x"
		case field == "quadkey":
			return quadkey(c)
		case field == "bbox":
			return formatBox(grid.Extent(c), v.NorthFirst)
		}
		return ""
	})
}

// quadkey has a digit for each level, coarsest first: 1 for the east half, plus 2 for the south.
func quadkey(c Coord) string {
	digits := make([]byte, c.Z)
	for i := range digits {
		bit := len(digits) - 1 - i
		east, south := (c.X>>bit)&1, (c.Y>>bit)&1
		digits[i] = byte('0' + east + 2*south)
	}
	return string(digits)
}

func formatBox(box Box, northFirst bool) string {
	if northFirst {
		box = Box{box.South, box.West, box.North, box.East}
	}
	number := func(edge float64) string { return strconv.FormatFloat(edge, 'f', -1, 64) }
	return number(box.West) + "," + number(box.South) + "," + number(box.East) + "," + number(box.North)
}

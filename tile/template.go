package tile

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// placeholders maps each accepted spelling, in lower case, to its usual one.
var placeholders = map[string]string{
	"z": "z", "zoom": "z", "x": "x", "y": "y", "-y": "-y", "s": "s",
	"r": "r", "ratio": "r", "quadkey": "quadkey", "q": "quadkey", "bbox": "bbox", "bbox-epsg-3857": "bbox",
}

// Template is an origin URL with placeholders for a web-mercator tile.
type Template struct {
	literals []string // one more than fields
	fields   []string
}

// TemplateValues holds what a template needs besides the tile's address.
type TemplateValues struct {
	Subdomains []string
	ZoomOffset int
	Retina     bool
}

var unescapeBraces = strings.NewReplacer("%7B", "{", "%7b", "{", "%7D", "}", "%7d", "}")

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
		text = unescapeBraces.Replace(text)
	}
	t := &Template{}
	for {
		literal, rest, found := strings.Cut(text, "{")
		if strings.Contains(literal, "}") {
			return nil, errors.New("the URL has a } with no {")
		}
		t.literals = append(t.literals, literal)
		if !found {
			return t, t.validate()
		}
		name, rest, closed := strings.Cut(rest, "}")
		if !closed {
			return nil, errors.New("the URL has a { with no }")
		}
		field, known := placeholders[strings.ToLower(name)]
		if !known {
			return nil, fmt.Errorf("unknown placeholder {%.16s}: use {z}, {x}, {y}, {-y}, {s}, {r}, {quadkey} or {bbox}", name)
		}
		t.fields, text = append(t.fields, field), rest
	}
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
func (t *Template) Has(field string) bool { return slices.Contains(t.fields, field) }

// Expand returns the URL of one tile. The zoom offset changes {z} alone.
func (t *Template) Expand(c Coord, v TemplateValues) string {
	b := make([]byte, 0, 160)
	for i, field := range t.fields {
		b = append(b, t.literals[i]...)
		switch field {
		case "z":
			b = strconv.AppendInt(b, int64(int(c.Z)+v.ZoomOffset), 10)
		case "x":
			b = strconv.AppendUint(b, uint64(c.X), 10)
		case "y":
			b = strconv.AppendUint(b, uint64(c.Y), 10)
		case "-y":
			b = strconv.AppendUint(b, 1<<c.Z-1-uint64(c.Y), 10)
		case "s":
			if len(v.Subdomains) > 0 {
				b = append(b, v.Subdomains[int(c.X+c.Y)%len(v.Subdomains)]...)
			}
		case "r":
			if v.Retina {
				b = append(b, "@2x"...)
			}
		case "quadkey":
			for bit := int(c.Z) - 1; bit >= 0; bit-- {
				b = append(b, byte('0'+c.X>>bit&1+c.Y>>bit&1<<1))
			}
		case "bbox":
			box := WebMercator.Extent(c)
			for _, edge := range [...]float64{box.West, box.South, box.East} {
				b = append(strconv.AppendFloat(b, edge, 'f', -1, 64), ',')
			}
			b = strconv.AppendFloat(b, box.North, 'f', -1, 64)
		}
	}
	return string(append(b, t.literals[len(t.fields)]...))
}

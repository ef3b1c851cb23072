package catalog

import (
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"

	"foretile/config"
	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/tile"
	"foretile/upstream"
)

// maxVariants bounds the sources that a layer remembers for client-chosen parameters.
// Forgetting one loses no tile, since its ID is computed.
const maxVariants = 512

// templateLayer makes the sources of a layer that has a URL template.
type templateLayer struct {
	*Layer
	client        *upstream.Client
	template      *tile.Template
	limits        tile.Limits
	plain, retina *upstream.Source // retina is nil without {r}

	mu       sync.Mutex
	variants map[templateVariant]*upstream.Source
}

type templateVariant struct {
	retina bool
	params string // canonical and escaped
}

func newTemplateLayer(client *upstream.Client, name string, settings *config.Layer) (*Layer, error) {
	address, _, _ := strings.Cut(settings.URL, "#")
	template, err := tile.ParseTemplate(address)
	if err != nil {
		return nil, err
	}
	t := &templateLayer{client: client, template: template, variants: map[templateVariant]*upstream.Source{}}
	t.Layer = &Layer{
		Name: name, Title: name, Attribution: settings.Attribution, Settings: settings,
		Grids: []*tile.Grid{tile.WebMercator}, Bounds: settings.Bounds, TileSize: 256, XYZ: t.source,
	}
	t.Format, t.Extension = formatOf(template.Expand(tile.Coord{}, tile.TemplateValues{Subdomains: settings.Subdomains}))
	// Below this level the origin's z would be negative.
	minZoom := max(int(settings.MinZoom), -settings.ZoomOffset)
	t.limits = tile.WebMercator.Limits(settings.Bounds, uint8(minZoom), settings.MaxZoom)
	t.plain = t.newSource(templateVariant{})
	if template.Has("r") {
		t.retina = t.newSource(templateVariant{retina: true})
	}
	t.Default = t.plain
	return t.Layer, nil
}

// formatOf reads a URL's format from its suffix, or else from its format parameter.
func formatOf(address string) (format, extension string) {
	location, rawQuery, _ := strings.Cut(address, "?")
	extension = strings.ToLower(strings.TrimPrefix(path.Ext(location), "."))
	for p := range query.All(rawQuery) {
		if p.Is("format") && tile.TypeOfExtension(extension) == "" {
			mediaType, _, _ := strings.Cut(strings.ToLower(p.Value), ";")
			extension = path.Base(mediaType)
		}
	}
	if format = tile.TypeOfExtension(extension); format == "" {
		return "", ""
	}
	return format, extension
}

// source keeps none of v's strings, and does not allocate unless there are parameters.
func (t *templateLayer) source(v Variant) (*upstream.Source, error) {
	wrongFormat := v.Extension != "" && t.Format != "" && tile.TypeOfExtension(v.Extension) != t.Format
	if wrongFormat || v.Retina && t.retina == nil {
		return nil, ErrNoVariant
	}
	variant := templateVariant{v.Retina, forwardedParams(v.Query, t.Settings.Params)}
	if variant.params == "" {
		if v.Retina {
			return t.retina, nil
		}
		return t.plain, nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	src := t.variants[variant]
	if src == nil {
		if len(t.variants) >= maxVariants {
			clear(t.variants)
		}
		src = t.newSource(variant)
		t.variants[variant] = src
	}
	return src, nil
}

func (t *templateLayer) newSource(v templateVariant) *upstream.Source {
	values := tile.TemplateValues{Subdomains: t.Settings.Subdomains, ZoomOffset: t.Settings.ZoomOffset, Retina: v.retina}
	name, format := "?"+v.params, t.Format
	if v.retina {
		name = "@2x" + name
	}
	if strings.Contains(strings.ToLower(v.params), "format=") {
		format = ""
	}
	return NewSource(t.client, Spec{
		Layer: t.Name, Settings: t.Settings, Grid: tile.WebMercator, Limits: t.limits, Format: format,
		Variant: name, Fingerprint: t.Settings.URL + "\n" + strconv.Itoa(t.Settings.ZoomOffset),
		URL: func(c tile.Coord) string { return withParams(t.template.Expand(c, values), v.params) },
	})
}

// forwardedParams picks the allowed parameters from a raw query, in a spelling that
// is the same for every client and cannot add a parameter of its own.
func forwardedParams(rawQuery string, allowed []string) string {
	if rawQuery == "" {
		return ""
	}
	var kept []string
	for _, name := range slices.Sorted(slices.Values(allowed)) {
		for p := range query.All(rawQuery) {
			if given, value := p.Raw(); strings.EqualFold(percent.Decode(given), name) {
				kept = append(kept, url.QueryEscape(name)+"="+normalize(value))
			}
		}
	}
	return strings.Join(kept, "&")
}

// normalize leaves + alone, since some origins read it as a space and others do not.
func normalize(value string) string {
	parts := strings.Split(value, "+")
	for i, part := range parts {
		parts[i] = strings.ReplaceAll(url.QueryEscape(percent.Decode(part)), "+", "%20")
	}
	return strings.Join(parts, "+")
}

// withParams adds parameters to a URL, in place of any of the same name.
func withParams(address, params string) string {
	if params == "" {
		return address
	}
	location, rawQuery, _ := strings.Cut(address, "?")
	given := query.Parse(params)
	own := query.Parse(rawQuery).Filter(func(p query.Param) bool { return !given.Has(p.Name) })
	return location + "?" + append(own, given...).Raw()
}

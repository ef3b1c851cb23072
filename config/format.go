package config

import (
	"cmp"
	"errors"
	"path"
	"strings"

	"go.yaml.in/yaml/v4"

	"foretile/internal/query"
	"foretile/tile"
)

// tileFormat takes a suffix, with or without its dot, or a media type.
var tileFormat = kind[tile.Format]{format: tile.Format.Extension, parse: func(text string) (tile.Format, error) {
	suffix := strings.TrimPrefix(text, ".")
	if strings.Contains(text, "/") {
		suffix = tile.Format(text).Extension()
	}
	format, _ := tile.FormatOf(suffix)
	if format.Extension() == "" {
		return "", errors.New("write pbf for vector tiles, or one of png, jpg, webp, avif, gif, tif and geojson")
	}
	return format, nil
}}

// formatValue reads a layer's format, and keeps its spelling for a WMS.
type formatValue struct{ layer *LayerSettings }

func (f formatValue) read(r *reader, path string, n *yaml.Node) {
	keeping := tileFormat
	keeping.parse = func(text string) (tile.Format, error) {
		f.layer.format = text
		return tileFormat.parse(text)
	}
	one(&f.layer.Format, keeping).read(r, path, n)
}

func (f formatValue) show(v view, path string) *yaml.Node {
	if f.layer.URL == "" && f.layer.format != "" {
		return v.scalar(path, f.layer.format, nil)
	}
	return one(&f.layer.Format, tileFormat).show(v, path)
}

// WrittenFormat is Format in the config's own spelling: a suffix or a media type.
func (l *LayerSettings) WrittenFormat() string { return cmp.Or(l.format, string(l.Format)) }

// TileFormat returns what the tiles of a layer with a URL are, and their suffix without its dot.
// Both are empty if neither the URL nor Format tells.
func (l *LayerSettings) TileFormat() (format tile.Format, extension string) {
	if template, values, err := l.Template(); err == nil {
		format, extension = formatOfURL(template.Expand(tile.Coord{}, values))
	}
	return cmp.Or(format, l.Format), cmp.Or(extension, l.Format.Extension())
}

// formatOfURL reads a URL's format from its suffix, or else from its format parameter.
func formatOfURL(address string) (format tile.Format, extension string) {
	location, rawQuery, _ := strings.Cut(strings.ToLower(address), "?")
	extensions := []string{strings.TrimPrefix(path.Ext(location), ".")}
	for p := range query.All(rawQuery) {
		if mediaType, _, _ := strings.Cut(p.Value, ";"); p.Is("format") {
			extensions = append(extensions, path.Base(mediaType))
		}
	}
	for _, extension := range extensions {
		if format, _ := tile.FormatOf(extension); format != "" {
			return format, extension
		}
	}
	return "", ""
}

// checkFormat refuses a format that the URL contradicts, since foretile does not convert a url's tiles.
func (r *reader) checkFormat(layerPath string, layer *LayerSettings) {
	if layer.Format == "" {
		return
	}
	if format, extension := layer.TileFormat(); format != layer.Format {
		r.failKey(child(layerPath, "format"), "the url asks for %s, and foretile does not convert tiles: remove format, or change the url", extension)
	}
}

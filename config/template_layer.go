package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"foretile/internal/matrixset"
	"foretile/internal/query"
	"foretile/internal/urltemplate"
	"foretile/tile"
)

var pixels = kind[int]{format: unlessZero, parse: func(text string) (int, error) {
	if width, height, isPair := strings.Cut(strings.ReplaceAll(text, " ", ""), "x"); isPair && width == height {
		text = width
	}
	side, err := strconv.Atoi(strings.TrimSpace(strings.TrimSuffix(text, "px")))
	if err != nil || side < 1 || side > tile.MaxTileSize {
		return 0, fmt.Errorf("write the pixels on one side of a square tile, from 1 to %d, such as 512", tile.MaxTileSize)
	}
	return side, nil
}}

// MatrixSet returns the grid of a layer with a URL, at its tile size.
func (l *LayerSettings) MatrixSet() matrixset.Set {
	grid := cmp.Or(l.Grid, tile.WebMercator)
	if l.TileSize != 0 && l.TileSize != grid.TileSize {
		grid = grid.WithTileSize(l.TileSize)
	}
	return matrixset.Set{Grid: grid, Numbering: l.numbering}
}

// Template returns the URL as a template, and the values that fill it.
func (l *LayerSettings) Template() (*urltemplate.Template, urltemplate.Values, error) {
	if l.grid != nil && l.Grid == nil {
		return nil, urltemplate.Values{}, errors.New("its grid is in a file, which config.Parse does not read: use config.Load")
	}
	template, err := urltemplate.Parse(l.URL)
	if err != nil {
		return nil, urltemplate.Values{}, err
	}
	values, err := template.Values(l.MatrixSet(), l.ZoomOffset)
	values.Subdomains = l.Subdomains
	// Without a grid the mismatch is only a warning of check's, since such a config has always loaded.
	if err == nil && l.Grid != nil {
		err = template.CheckSystem(l.Grid)
	}
	return template, values, err
}

// checkTemplateLayer makes the grid of a layer with a url, and checks the rules that span its keys.
func (r *reader) checkTemplateLayer(path string, layer *LayerSettings) {
	r.checkSecretParams(path, layer)
	if layer.grid != nil && !r.setGrid(path, layer) {
		return
	}
	template, values, err := layer.Template()
	if err != nil {
		r.failKey(child(path, "url"), "%v", err)
		return
	}
	r.checkFormat(path, layer)
	if template.Has("s") && len(layer.Subdomains) == 0 {
		r.failKey(child(path, "subdomains"), "the url has {s}, so list at least one")
	}
	for z := layer.MinZoom; z <= layer.MaxZoom && int(z) < len(values.Grid.Levels); z++ {
		if name, _ := values.Level(z); name != "" {
			return
		}
	}
	if int(layer.MaxZoom)+layer.ZoomOffset < 0 {
		r.failKey(child(path, "zoom_offset"), "takes every level of zoom below 0: raise one of the two")
	} else {
		r.failKey(child(path, "zoom"), "holds no level that the grid and the url have: the grid's are 0 to %d, counted from its coarsest", len(values.Grid.Levels)-1)
	}
}

// setGrid reports false if the grid is wrong, or in a file that is not to be read.
func (r *reader) setGrid(path string, layer *LayerSettings) bool {
	set := r.buildGrid(layer.grid, layer.TileSize)
	if set.Grid == nil {
		return false
	}
	layer.Grid, layer.numbering = set.Grid, set.Numbering
	if layer.grid.isFile() && layer.TileSize != 0 && layer.TileSize != set.Grid.TileSize {
		if r.isWritten(path, "tile_size") {
			r.failKey(child(path, "tile_size"), "the grid's file says that tiles have %d pixels a side: remove tile_size, or correct the file", set.Grid.TileSize)
		}
		layer.TileSize = 0 // the file overrides defaults
	}
	layer.Grid = layer.MatrixSet().Grid
	return true
}

// checkSecretParams lets defaults name parameters that only some layers have, and leaves each layer with its own.
func (r *reader) checkSecretParams(path string, layer *LayerSettings) {
	_, rawQuery, _ := strings.Cut(layer.URL, "?")
	own := query.Parse(rawQuery)
	for i, name := range layer.SecretParams {
		holdsPlaceholder := func(p query.Param) bool { return p.Is(name) && urltemplate.IsTemplate("?"+p.Value) }
		switch {
		case slices.ContainsFunc(own, holdsPlaceholder):
			r.failKey(child(path, "secret_params"), "item %d has a placeholder in the url, so it chooses the map: remove it from the list", i+1)
		case !own.Has(name) && r.isWritten(path, "secret_params"):
			r.failKey(child(path, "secret_params"), "item %d is not in the url's query: list the names of its parameters, as in [api_key] for ?api_key=...", i+1)
		}
	}
	if len(layer.SecretParams) > 0 {
		layer.SecretParams = slices.DeleteFunc(slices.Clone(layer.SecretParams), func(name string) bool { return !own.Has(name) })
	}
}

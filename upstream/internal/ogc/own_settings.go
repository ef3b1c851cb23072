package ogc

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"foretile/internal/matrixset"
	"foretile/internal/query"
	"foretile/tile"
)

// MapSettings are an operator's choices for a layer on the proxy's own routes.
type MapSettings struct {
	Format string // a media type or a suffix, or ""
	// Params are for GetMap. A client's own replace them.
	Params query.Query
	Grid   *tile.Grid // nil for the grids that the layer has anyway
}

// eightBitPNG are the names that servers give a PNG with a palette.
var eightBitPNG = []string{"image/png; mode=8bit", "image/png;mode=8bit", "image/png8"}

// WithSettings returns the entry that Choose and Default are to be given for a layer. A choice that its tile service cannot
// obey has the WMS draw the layer. The error names a setting that is left out; the entry can be used even so.
func (x *Index) WithSettings(l *Entry, s MapSettings) (*Entry, error) {
	s.Format = cmp.Or(s.Format, s.Params.Get("format"))
	s.Params = s.Params.Without("format")
	if s.Format == "" && len(s.Params) == 0 && s.Grid == nil {
		return l, nil
	}
	listed, isListed := l.format(s.Format)
	needsWMS := len(l.Links) == 0 || len(s.Params) > 0 || s.Grid != nil || !isListed
	if needsWMS && l.mapFormats != nil && x.wms != nil && !x.wms.servesTiles {
		return x.drawnByWMS(l, s)
	}
	if isListed {
		chosen := *l
		chosen.Formats, chosen.wmsAlone = withFirst(l.Formats, listed), nil
		l = &chosen
	}
	switch { // Params are no error, since under defaults they are meant for other layers
	case s.Grid != nil:
		return l, errors.New("grid and tile_size need a WMS that draws the layer, and the origin lists none")
	case s.Format != "" && !isListed:
		return l, fmt.Errorf("format is none of those that the origin lists for the layer: %s", strings.Join(l.Formats, ", "))
	}
	return l, nil
}

func (x *Index) drawnByWMS(l *Entry, s MapSettings) (*Entry, error) {
	chosen := *l
	chosen.Links, chosen.routes, chosen.Styles, chosen.Formats = nil, nil, []string{""}, usualFormats(l.mapFormats)
	if s.Format != "" {
		chosen.Formats = withFirst(chosen.Formats, l.mapFormat(s.Format))
	}
	if s.Grid != nil {
		chosen.mapSet = configuredSet(s.Grid)
	}
	fixed := slices.Concat(x.wms.fixed, x.origin.params)
	var agrees bool
	if chosen.mapParams, agrees = s.Params.Beyond(fixed); !agrees {
		return &chosen, errors.New("getmap names a parameter that has another value in the origin's URL or its capabilities, which is kept")
	}
	return &chosen, nil
}

func withFirst(formats []string, first string) []string {
	return append([]string{first}, slices.DeleteFunc(slices.Clone(formats), func(format string) bool { return format == first })...)
}

// mapFormat returns the WMS's name for a format. One that it does not list is asked for anyway, and the origin then says what is wrong.
func (l *Entry) mapFormat(written string) string {
	if strings.EqualFold(strings.TrimPrefix(written, "."), "png8") {
		at := slices.IndexFunc(eightBitPNG, func(name string) bool { return slices.Contains(l.mapFormats, name) })
		return eightBitPNG[max(at, 0)]
	}
	if listed, ok := (&Entry{Formats: l.mapFormats}).format(written); ok {
		return listed
	}
	usual, _ := tile.FormatOf(strings.TrimPrefix(written, "."))
	return cmp.Or(string(usual), written)
}

// configuredSet is a grid from the config, for GetMap to fill.
func configuredSet(grid *tile.Grid) *MatrixSet {
	if grid.SameTiles(tile.WebMercator) {
		resized := *worldMercator
		resized.Grid = grid
		return &resized
	}
	set := &MatrixSet{Name: grid.Name, Grid: grid, crs: parseCRS(string(grid.CRS)), identity: fmt.Sprint("config ", matrixset.Set{Grid: grid}.Fingerprint())}
	set.crs.northFirst = grid.NorthFirst()
	for z, level := range grid.Levels {
		set.matrices, set.allTiles = append(set.matrices, matrix{id: strconv.Itoa(z), level: level}), append(set.allTiles, level.All())
	}
	return set
}

// HasConfiguredGrid reports whether the layer is drawn in the grid of its MapSettings.
func (l *Entry) HasConfiguredGrid() bool { return l.mapSet != nil }

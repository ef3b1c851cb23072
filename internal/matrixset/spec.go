package matrixset

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strings"

	"foretile/tile"
)

const (
	maxColumns = 1 << 31
	// maxMetres is beyond the edge of any real grid. ArcGIS puts some corners at 1.2e8.
	maxMetres = 1e9
)

var (
	crsName = regexp.MustCompile(`^(EPSG:[1-9]\d{3,5}|(ESRI|IGNF|IAU|IAU_2015):\w{1,32})$`)
	crsURI  = regexp.MustCompile(`(?i)[:/]crs[:/](\w+)[:/](?:[\d.]*[:/])?(\w+)$`)
	// A grid's name is one part of a path on the proxy's own routes.
	pathPart = regexp.MustCompile(`^\w[\w.:-]{0,63}$`)
)

// Spec defines a grid by its extent, as MapProxy and OpenLayers do.
type Spec struct {
	Name string   // "" for one that is made from the CRS
	CRS  string   // in any spelling
	BBox tile.Box // in the system's units, with x first whatever its axis order
	// Levels asks for a pyramid that starts with one tile over the whole box. Resolutions, in units for each pixel, are the other way.
	Levels      int
	Resolutions []float64
	BottomUp    bool // tiles start at the bottom left corner of the box, and not the top left
	TileSize    int  // 0 means 256
}

// SpecError says why a grid cannot be right.
type SpecError struct {
	Key string // the part of a Spec that is at fault, as the config names it, or ""
	Err error
}

func (e *SpecError) Error() string { return e.Err.Error() }

// Build returns the grid. Its error is a *SpecError.
func (s Spec) Build() (Set, error) {
	fail := func(key string, err error) (Set, error) { return Set{}, &SpecError{key, err} }
	system, err := readCRS(s.CRS)
	if err != nil {
		return fail("crs", err)
	}
	axes := axesOf(system)
	if err := checkExtent(s.BBox, system, axes); err != nil {
		return fail("bbox", err)
	}
	grid := &tile.Grid{Name: cmp.Or(s.Name, gridName(system)), CRS: system, TileSize: cmp.Or(s.TileSize, 256)}
	setAxes(grid, axes)
	if !pathPart.MatchString(grid.Name) {
		return fail("name", errors.New("use up to 64 letters, digits and . : _ -"))
	}
	width, height := s.BBox.East-s.BBox.West, s.BBox.North-s.BBox.South
	key, spans := "resolutions", make([]float64, len(s.Resolutions))
	for z, resolution := range s.Resolutions {
		spans[z] = resolution * float64(grid.TileSize)
	}
	switch {
	case (s.Levels > 0) == (len(spans) > 0):
		return fail("", errors.New("needs either levels or resolutions, and not both"))
	case s.Levels > 0:
		key = "levels"
		for z := range min(s.Levels, tile.MaxZoom+2) {
			spans = append(spans, math.Ldexp(max(width, height), -z))
		}
	case s.Resolutions[0] > max(width, height):
		return fail(key, errors.New("one pixel of the first level is larger than the whole bbox: write the system's units for each pixel, and not scales"))
	}
	for z, span := range spans {
		if err := addLevel(grid, span, tilesOver(width, span), tilesOver(height, span), s.BBox, s.BottomUp); err != nil {
			return fail(key, fmt.Errorf("level %d %w", z, err))
		}
	}
	set := Set{grid, Numbering{BottomUp: s.BottomUp}}.standardized()
	if isMisnamed(set.Grid) {
		return fail("name", errors.New("this is the name of a standard set with other tiles: choose another"))
	}
	return set, nil
}

// tilesOver leaves out a last tile that would hold only a rounding error.
func tilesOver(length, span float64) float64 { return max(math.Ceil(length/span-1e-4), 1) }

// addLevel adds tiles that start at the box's top left corner, or its bottom left. Its error follows the level's name.
func addLevel(g *tile.Grid, span, cols, rows float64, from tile.Box, bottomUp bool) error {
	switch count := len(g.Levels); {
	case !(span > 0) || math.IsInf(span, 0):
		return errors.New("needs a resolution above 0")
	case count > tile.MaxZoom:
		return fmt.Errorf("is one too many: a grid may have %d levels", tile.MaxZoom+1)
	case count > 0 && span >= g.Levels[count-1].SpanX:
		return errors.New("is no finer than the one before: list each resolution once, from the largest to the smallest")
	case max(cols, rows) > maxColumns:
		return fmt.Errorf("has more than %d columns or rows: leave it out, and those after it", uint32(maxColumns))
	}
	top := from.North
	if bottomUp {
		top = from.South + rows*span
	}
	g.Levels = append(g.Levels, tile.Level{Left: from.West, Top: top, SpanX: span, SpanY: span, Cols: uint32(cols), Rows: uint32(rows)})
	return nil
}

// gridName names a grid that has no name of its own.
func gridName(c tile.CRS) string { return strings.ReplaceAll(string(c), ":", "") }

// readCRS is ParseCRS for a name that a person wrote, who may have left out EPSG.
func readCRS(name string) (tile.CRS, error) {
	name = strings.TrimSpace(name)
	if parts := crsURI.FindStringSubmatch(name); parts != nil {
		name = parts[1] + ":" + parts[2]
	}
	if strings.Trim(name, "0123456789") == "" {
		name = "EPSG:" + name
	}
	system := tile.ParseCRS(strings.ReplaceAll(name, ": ", ":"))
	if !crsName.MatchString(string(system)) {
		return "", errors.New("write the code of the coordinate system, such as EPSG:25832")
	}
	return system, nil
}

func checkExtent(box tile.Box, system tile.CRS, axes tile.Axes) error {
	reachX, reachY := max(math.Abs(box.West), math.Abs(box.East)), max(math.Abs(box.South), math.Abs(box.North))
	switch {
	case !(box.West < box.East && box.South < box.North):
		return errors.New("the box is empty or reversed: write [min x, min y, max x, max y]")
	case inDegrees(axes) && (reachX > 361 || reachY > 271): // some grids are square
		return errors.New("this system is in degrees: write [west, south, east, north] in degrees, not metres")
	case inDegrees(axes) && reachY > 91 && reachX <= 90:
		return errors.New("latitudes end at 90: write longitude first, as [west, south, east, north]")
	case !inDegrees(axes) && reachX <= 360 && reachY <= 180:
		return errors.New("these look like degrees: write the box in the units of the coordinate system, such as metres")
	case max(reachX, reachY) > maxMetres, system == tile.Mercator && reachX > 2*tile.HalfWorld+1:
		return errors.New("the box is larger than the world: check its units and decimal points")
	}
	return nil
}

package urltemplate

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"foretile/internal/matrixset"
	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/tile"
)

// Values returns what the template needs to address the tiles of a set, or says why it cannot
// address them. zoomOffset is added to each level's id. Level names a level that the origin lacks "".
func (t *Template) Values(set matrixset.Set, zoomOffset int) (Values, error) {
	grid := set.Grid
	switch {
	case t.hasAny("quadkey") && !matrixset.IsQuadTree(grid):
		return Values{}, errors.New("{quadkey} needs a grid that starts with one tile and quarters it at each level: write {z}, {x} and {y}")
	case t.hasAny("bbox-epsg-3857") && grid.CRS != tile.Mercator:
		return Values{}, errors.New("{bbox-epsg-3857} is for web mercator: write {bbox}, which is in the grid's units")
	case t.hasAny("westdegrees", "southdegrees", "eastdegrees", "northdegrees") && !grid.CanProject():
		return Values{}, errors.New("a tile of this grid has no box in degrees: write {westProjected} and so on, or {bbox}")
	}
	names := make([]string, len(grid.Levels))
	for z := range names {
		var err error
		if names[z], err = t.levelName(z, set.ID(uint8(z)), zoomOffset); err != nil {
			return Values{}, err
		}
	}
	_, northFirst := t.wmsSystem(grid)
	return Values{
		Grid: grid, NorthFirst: northFirst, BottomUp: set.BottomUp,
		Level: func(z uint8) (string, uint32) { return names[z], grid.Levels[z].Rows },
	}, nil
}

// levelName returns "" for a level that the set or a JOSM prefix leaves out, or that a sum takes below 0.
func (t *Template) levelName(z int, id string, zoomOffset int) (string, error) {
	if id == "" || z < t.minZoom || z > t.maxZoom {
		return "", nil
	}
	number, notNumber := strconv.Atoi(id)
	number += zoomOffset
	isSum, isNegative := zoomOffset != 0, zoomOffset != 0 && number < 0
	for _, field := range t.fields {
		if field.sign != 0 {
			isSum, isNegative = true, isNegative || field.add+field.sign*number < 0
		}
	}
	switch {
	case !isSum:
		return percent.Encode(id), nil
	case notNumber != nil:
		return "", errors.New("the ids of the grid's levels are not numbers, so nothing can be added to them: remove zoom_offset, and write a plain {z}")
	case isNegative:
		return "", nil
	case id[0] == '0': // as in 00, 01, 02
		return fmt.Sprintf("%0*d", len(id), number), nil
	}
	return strconv.Itoa(number), nil
}

// wmsSystem returns the system that the template's query names, if any, and whether its {bbox} is
// written north first. Only WMS 1.3.0, which names the system CRS and not SRS, follows a system's axis order.
func (t *Template) wmsSystem(grid *tile.Grid) (name string, northFirst bool) {
	_, rawQuery, _ := strings.Cut(t.Expand(tile.Coord{}, Values{Grid: grid}), "?")
	q := query.Parse(rawQuery)
	version := q.Get("version")
	looksLike130 := version == "" && q.Has("crs") && q.Is("request", "GetMap")
	if strings.HasPrefix(version, "1.3") || looksLike130 {
		name = q.Get("crs")
		return name, grid.NorthFirst() && !tile.IsCRS84(name)
	}
	return q.Get("srs"), false
}

// CheckSystem refuses a GetMap template that would have a grid's boxes read in another coordinate system.
func (t *Template) CheckSystem(grid *tile.Grid) error {
	name, _ := t.wmsSystem(grid)
	named := tile.ParseCRS(name)
	if !t.hasAny("bbox", "bbox-epsg-3857", "west") || named.EPSG() == 0 || named == grid.CRS || named.InDegrees() && grid.CRS.InDegrees() {
		return nil
	}
	return errors.New("the url's SRS or CRS is not the grid's coordinate system: change one of the two, or write {proj} in the url")
}

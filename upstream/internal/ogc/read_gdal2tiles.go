package ogc

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"foretile/tile"
)

// gdal2tiles writes a tilemapresource.xml that departs from TMS in these ways:
//   - Its Origin is the corner of the data, and not of the grid.
//   - Its box is in degrees even in web mercator, and older versions put latitude in x.
//   - Its resolutions are those of 256 px tiles, whatever their size.
//   - In degrees they are those of two tiles at level 0, though there is one unless it was run with --tmscompatible.
const gdalTileSize = 256

// gdalBox returns the four numbers of a tile map's box if it is one of those, or else nil.
func (doc *tileMap) gdalBox() []float64 {
	profile, system, box := doc.TileSets.Profile, parseCRS(string(doc.SRS)), doc.BoundingBox
	isWorld := profile == "mercator" && system.code == mercatorCode || profile == "geodetic" && system.code == geographicCode
	startsAtData := doc.Origin.X == box.MinX && doc.Origin.Y == box.MinY || doc.Origin.X == box.MinY && doc.Origin.Y == box.MinX
	if !isWorld || !startsAtData {
		return nil
	}
	return numbers(4, box.MinX, box.MinY, box.MaxX, box.MaxY)
}

// hasGDALResolution reports whether the resolution of the level with an id is that of 256 px tiles in one of the world's grids.
func hasGDALResolution(id string, resolution float64) bool {
	z, err := strconv.Atoi(id)
	firstSpan := math.Ldexp(resolution*gdalTileSize, z)
	return err == nil && (nearly(firstSpan, 2*tile.HalfWorld) || nearly(firstSpan, 180))
}

// placeByGDALBox limits the document's one layer to the tiles in its box, or sets its Interpretations if the box can mean several places.
func (r *reader) placeByGDALBox(n []float64) {
	l := r.layers[0]
	if len(l.Links) != 1 {
		return
	}
	var placed []*Entry
	for _, set := range gdalSets(l.Links[0].Set) {
		for _, bounds := range gdalBounds(n, set.Grid) {
			limited := *l
			limited.Bounds, limited.Links = bounds, []*Link{{Set: set, Limits: Intersect(set.allTiles, set.Grid.Limits(bounds, 0, tile.MaxZoom))}}
			placed = append(placed, &limited)
		}
	}
	if len(placed) == 1 {
		r.layers = placed
		return
	}
	settled := *r.Document
	for i, entry := range placed {
		document := settled
		document.layers = []*Entry{entry}
		r.Interpretations = append(r.Interpretations, Interpretation{&document, distinguishingTile(entry, placed[i+1:])})
	}
}

// gdalSets adds, to a set in degrees, one whose tiles span twice as much. That keeps the
// set's identity and its number of rows, so that a tile's key is the same under either.
func gdalSets(stated *MatrixSet) []*MatrixSet {
	switch stated.Grid.CRS {
	case tile.Mercator:
		return []*MatrixSet{stated}
	case "":
		return nil
	}
	doubled, grid := *stated, *stated.Grid
	doubled.Grid, doubled.matrices, grid.Levels = &grid, slices.Clone(stated.matrices), slices.Clone(grid.Levels)
	for z := range grid.Levels {
		l := &grid.Levels[z]
		l.Top, l.SpanX, l.SpanY = l.Top+float64(l.Rows)*l.SpanY, 2*l.SpanX, 2*l.SpanY
		doubled.matrices[z].level = *l
	}
	return []*MatrixSet{stated, &doubled}
}

// gdalBounds returns the places that a box can mean.
func gdalBounds(n []float64, grid *tile.Grid) (places []tile.Box) {
	const rounding = 1e-6
	box := tile.Box{West: n[0], South: n[1], East: n[2], North: n[3]}
	candidates := []tile.Box{box, {West: n[1], South: n[0], East: n[3], North: n[2]}}
	if max(-box.West, -box.South, box.East, box.North) > 360 { // other programs write the grid's units
		box.West, box.South = grid.Unproject(box.West, box.South)
		box.East, box.North = grid.Unproject(box.East, box.North)
		candidates = []tile.Box{box}
	}
	for _, b := range candidates {
		if b.West < b.East && b.South < b.North && max(-b.West, b.East) <= 180+rounding && max(-b.South, b.North) <= 90+rounding {
			places = appendNew(places, b)
		}
	}
	return places
}

// distinguishingTile returns the path of a tile of a layer's deepest level that, if possible, none of the others has.
func distinguishingTile(l *Entry, others []*Entry) string {
	link := l.Links[0]
	_, z, _ := link.Limits.Zooms()
	at, _ := link.Limits.Middle(z)
	r := link.Limits[z]
	for _, xy := range [][2]uint32{{at.X, at.Y}, {r.MinX, r.MinY}, {r.EndX - 1, r.MinY}, {r.MinX, r.EndY - 1}, {r.EndX - 1, r.EndY - 1}} {
		c := tile.Coord{X: xy[0], Y: xy[1], Z: at.Z}
		if !slices.ContainsFunc(others, func(other *Entry) bool { return other.Links[0].Limits.Contains(c) }) {
			at = c
			break
		}
	}
	const anyRoot = "http://origin"
	p, _ := l.Default(link)
	return strings.TrimPrefix(p.URLs(func(path, _ string) string { return anyRoot + path })(at), anyRoot)
}

package trace

import (
	"math"
	"strconv"
	"strings"

	"foretile/internal/query"
	"foretile/tile"
)

// quadtree is a grid whose level 0 is one square tile.
type quadtree struct{ left, top, side float64 }

var (
	mercatorTiles = quadtree{-tile.HalfWorld, tile.HalfWorld, 2 * tile.HalfWorld}
	// degreeTiles is OpenLayers' grid, whose first tile reaches down to -270°. Its level 1 is
	// the two tiles that are level 0 to GeoWebCache and Leaflet.
	degreeTiles = quadtree{-180, 90, 360}
)

// find returns the tile that a box covers exactly.
func (q quadtree) find(box tile.Box) (tile.Coord, bool) {
	z := math.Round(math.Log2(q.side / (box.East - box.West)))
	count := math.Exp2(z)
	span := q.side / count
	x, y := math.Round((box.West-q.left)/span), math.Round((q.top-box.North)/span)
	onGrid := z >= 0 && z <= tile.MaxZoom && min(x, y) >= 0 && max(x, y) < count
	if !onGrid {
		return tile.Coord{}, false
	}
	west, north := q.left+x*span, q.top-y*span
	off := max(math.Abs(west-box.West), math.Abs(north-span-box.South), math.Abs(west+span-box.East), math.Abs(north-box.North))
	return tile.Coord{Z: uint8(z), X: uint32(x), Y: uint32(y)}, off < span/1000
}

// wmsTile finds the tile that a GetMap asks for. The variant tells apart two grids in one CRS.
func wmsTile(q query.Query) (c tile.Coord, variant string, why reason) {
	box, ok := parseBox(q.Get("bbox"))
	if !ok || !q.Is("request", "GetMap") {
		return c, "", notTile
	}
	crs, isVersion13 := q.Lookup("crs")
	if !isVersion13 {
		crs = q.Get("srs")
	}
	if version := q.Get("version"); version != "" {
		isVersion13 = strings.HasPrefix(version, "1.3")
	}
	switch code := strings.ToUpper(crs[strings.LastIndexAny(crs, ":/#")+1:]); code {
	case "4326", "84", "CRS84":
		if code == "4326" && isVersion13 { // latitude comes first
			box = tile.Box{West: box.South, South: box.West, East: box.North, North: box.East}
		}
		c, variant, ok = degreeTile(box)
	case "3857", "900913", "3785", "102100", "102113", "41001", "":
		c, ok = mercatorTiles.find(box)
	default:
		// Other systems, such as EPSG:3395, are tiled on the same square.
		if c, ok = mercatorTiles.find(box); !ok {
			return c, "", unknownGrid + "WMS in the unsupported CRS " + gridName(crs)
		}
	}
	if !ok {
		return c, "", unknownGrid + "the WMS box is not exactly one tile in CRS " + gridName(crs)
	}
	return c, variant, accepted
}

func degreeTile(box tile.Box) (c tile.Coord, variant string, ok bool) {
	if c, ok = degreeTiles.find(box); ok {
		return c, "", box.North > -90
	}
	// On a web-mercator map, Leaflet asks for the corners of the map's own tiles in degrees.
	var metres tile.Box
	metres.West, metres.South = tile.WebMercator.Project(box.West, box.South)
	metres.East, metres.North = tile.WebMercator.Project(box.East, box.North)
	c, ok = mercatorTiles.find(metres)
	return c, "mercator", ok && max(box.North, -box.South) < tile.MaxLatitude+0.001 // Project stops at the edge
}

func parseBox(bbox string) (tile.Box, bool) {
	texts := strings.SplitN(bbox, ",", 5)
	if len(texts) != 4 {
		return tile.Box{}, false
	}
	var edges [4]float64
	for i, text := range texts {
		var err error
		if edges[i], err = strconv.ParseFloat(strings.TrimSpace(text), 64); err != nil {
			return tile.Box{}, false
		}
	}
	return tile.Box{West: edges[0], South: edges[1], East: edges[2], North: edges[3]}, true
}

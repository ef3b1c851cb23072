package trace

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/tile"
)

// address is the tile that a URL names. The layer is the path before the tile's
// numbers, and the variant is all else that could change the picture.
type address struct {
	layer, variant string
	coord          tile.Coord
}

// ignoredParams name a user or defeat a browser's cache, and do not change the tile.
var ignoredParams = []string{"authkey", "token", "key", "api_key", "apikey", "access_token", "_"}

func parseTileURL(target string) (a address, ok bool) {
	path, rawQuery, _ := strings.Cut(target, "?")
	// Varnish logs the host too. It is dropped, so that a., b. and c. share their tiles.
	if _, hostAndPath, absolute := strings.Cut(path, "://"); absolute && !strings.HasPrefix(path, "/") {
		path = hostAndPath[max(strings.IndexByte(hostAndPath, '/'), 0):]
	}
	path = percent.Decode(path)
	q := query.Parse(rawQuery).Without(ignoredParams...).Without("")
	for i := range q {
		_, value := q[i].Raw()
		q[i].Value = percent.Decode(value) // + is no space here: clients write 1e+06 in a bbox
	}
	take := func(name string) string {
		value := q.Get(name)
		q = q.Without(name)
		return value
	}
	a.layer = path
	switch {
	case q.Has("tilematrix"):
		a.coord, ok = coordOf(matrixLevel(take("tilematrix")), take("tilecol"), take("tilerow"))
		ok = ok && strings.EqualFold(take("request"), "GetTile")
	case q.Has("bbox"):
		a.coord, ok = mercatorTile(take("bbox"))
		ok = ok && strings.EqualFold(take("request"), "GetMap")
	case q.Has("x") && q.Has("y"):
		a.coord, ok = coordOf(take("l")+take("z")+take("zoom"), take("x"), take("y"))
	default:
		a, ok = parseTilePath(path, q.Has("flipy"))
	}
	slices.SortStableFunc(q, func(a, b query.Param) int { return strings.Compare(a.Key, b.Key) })
	for _, p := range q {
		a.variant += "&" + p.Key + "=" + p.Value
	}
	return a, ok
}

// parseTilePath reads …/z/x/y[@2x][.ext] and its relatives.
func parseTilePath(path string, rowsFromTop bool) (a address, ok bool) {
	var numbers [3]string
	for i := range numbers {
		slash := strings.LastIndexByte(path, '/')
		if slash < 0 {
			return a, false
		}
		path, numbers[2-i] = path[:slash], path[slash+1:]
	}
	a.layer = path
	if end := strings.IndexAny(numbers[2], ".@"); end >= 0 {
		numbers[2], a.variant = numbers[2][:end], numbers[2][end:]
	}
	a.coord, ok = coordOf(matrixLevel(numbers[0]), numbers[1], numbers[2])
	c := &a.coord
	_, tileMap, isTMS := strings.Cut(path, "/tms/1.0.0/")
	switch {
	case strings.Contains(path, "/wmts/rest/"), strings.Contains(path, "Server/tile"), strings.Contains(path, "Server/WMTS/tile"):
		c.X, c.Y = c.Y, c.X // GeoWebCache and ArcGIS put the row first
	case isTMS && !rowsFromTop:
		if strings.Contains(tileMap, "/") && c.Z < tile.MaxZoom {
			c.Z++ // MapProxy, which names a grid after the layer, counts from zoom 1
		}
		if rows := uint32(1) << c.Z; c.Y < rows {
			c.Y = rows - 1 - c.Y
		}
	}
	return a, ok
}

// matrixLevel takes the level from a WMTS matrix name such as EPSG:900913:5.
func matrixLevel(name string) string { return name[strings.LastIndexByte(name, ':')+1:] }

// mercatorTile finds the web-mercator tile that a WMS bbox covers exactly.
func mercatorTile(bbox string) (tile.Coord, bool) {
	texts := strings.SplitN(bbox, ",", 5)
	if len(texts) != 4 {
		return tile.Coord{}, false
	}
	var edges [4]float64
	for i, text := range texts {
		var err error
		if edges[i], err = strconv.ParseFloat(strings.TrimSpace(text), 64); err != nil {
			return tile.Coord{}, false
		}
	}
	z := math.Round(math.Log2(2 * tile.HalfWorld / (edges[2] - edges[0])))
	side := math.Exp2(z)
	span := 2 * tile.HalfWorld / side
	x, y := math.Round((edges[0]+tile.HalfWorld)/span), math.Round((tile.HalfWorld-edges[3])/span)
	if onGrid := z >= 0 && z <= tile.MaxZoom && min(x, y) >= 0 && max(x, y) < side; !onGrid {
		return tile.Coord{}, false
	}
	c := tile.Coord{Z: uint8(z), X: uint32(x), Y: uint32(y)}
	box := tile.WebMercator.Extent(c)
	off := max(math.Abs(box.West-edges[0]), math.Abs(box.South-edges[1]), math.Abs(box.East-edges[2]), math.Abs(box.North-edges[3]))
	return c, off < span/1000
}

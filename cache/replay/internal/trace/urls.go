package trace

import (
	"slices"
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

func parseTileURL(target string) (a address, why reason) {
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
	a.layer = path
	switch {
	case q.Has("tilematrix"):
		a.coord, why = wmtsTile(q)
		q = q.Without("request", "tilematrix", "tilecol", "tilerow")
	case q.Has("bbox"):
		a.coord, a.variant, why = wmsTile(q)
		q = q.Without("request", "bbox")
	case q.Has("x") && q.Has("y"):
		var ok bool
		if a.coord, ok = coordOf(q.Get("l")+q.Get("z")+q.Get("zoom"), q.Get("x"), q.Get("y")); !ok {
			why = notTile
		}
		q = q.Without("l", "z", "zoom", "x", "y")
	default:
		a, why = parseTilePath(path, q.Has("flipy"))
	}
	if why != accepted || len(q) == 0 {
		return a, why
	}
	slices.SortStableFunc(q, func(a, b query.Param) int { return strings.Compare(a.Key, b.Key) })
	variant := append(make([]byte, 0, 256), a.variant...)
	for _, p := range q {
		variant = append(append(append(append(variant, '&'), p.Key...), '='), p.Value...)
	}
	a.variant = string(variant)
	return a, accepted
}

// parseTilePath reads …/z/x/y[@2x][.ext] and its relatives.
func parseTilePath(path string, rowsFromTop bool) (a address, why reason) {
	var numbers [3]string
	for i := range numbers {
		slash := strings.LastIndexByte(path, '/')
		if slash < 0 {
			return a, notTile
		}
		path, numbers[2-i] = path[:slash], path[slash+1:]
	}
	a.layer = path
	if end := strings.IndexAny(numbers[2], ".@"); end >= 0 {
		numbers[2], a.variant = numbers[2][:end], numbers[2][end:]
	}
	var ok bool
	if a.coord, ok = coordOf(matrixLevel(numbers[0]), numbers[1], numbers[2]); !ok {
		return a, whyNotTilePath(path, numbers[1], numbers[2])
	}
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
	return a, accepted
}

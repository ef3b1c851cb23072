package ogc

import (
	"regexp"
	"strconv"
	"strings"

	"foretile/internal/query"
)

// tileService is one that takes a tile's layers and address as parameters, and is not an OGC service.
type tileService struct {
	names []string // of the layers asked for
	keys  []string // of the parameters that the service defines
	// set is the layer's grid, if that is known, and byPosition is as in a route.
	set        string
	byPosition bool
	// isWebMercator says that the service draws the XYZ grid, whatever grids a layer lists.
	isWebMercator bool
	anonymous     bool
}

// wholeWorld stands for any layer of such a service.
var wholeWorld = Entry{Links: []*Link{{Set: worldMercator, Limits: worldMercator.allTiles}}}

// queryService knows GeoWebCache's gmaps and ve, MapCache's ve, and MapServer's tile mode.
func (x *Index) queryService(path string, q query.Query) (tileService, bool) {
	switch {
	case x.gwc != nil:
		return x.gwc.queryService(path, q)
	case x.hasBase && path == x.base+"/ve":
		l, set := x.mapCacheTileset(q.Get("layer"))
		name, _, _ := strings.Cut(q.Get("layer"), "@")
		return tileService{names: []string{name}, keys: []string{"layer", "tile"}, set: set, anonymous: l == nil}, true
	case x.getMap[path] != nil && q.Is("mode", "tile"):
		// In this mode a client can change the mapfile's settings, so it is asked with no rights but a client's.
		names := strings.Fields(q.Get("layers"))
		if q.Is("layers", "all") && x.byName["all"] == nil {
			names = nil
			for _, l := range x.Layers[:min(len(x.Layers), maxMapLayers+1)] { // one too many is enough to refuse it
				names = append(names, l.Name)
			}
		}
		return tileService{names: names, keys: []string{"mode", "tilemode", "tile", "layers"}, isWebMercator: true, anonymous: true}, true
	}
	return tileService{}, false
}

// queryService is for the global gmaps and ve, and for a workspace's.
func (g *geoWebCache) queryService(path string, q query.Query) (tileService, bool) {
	names := strings.Split(q.Get("layers"), ",")
	if v, isVirtual := g.virtualService(path); isVirtual {
		workspace, _, _ := strings.Cut(v.scope[1:], "/")
		for i, name := range names {
			names[i] = workspace + ":" + strings.TrimPrefix(name, workspace+":")
		}
		path = g.mount + v.tail
	}
	keys := []string{"layers", "format", "zoom", "x", "y", "quadkey", "cached", "metatiled"}
	isService, wantsNewTile := path == g.services+"gmaps" || path == g.services+"ve", q.Is("cached", "false")
	return tileService{names: names, keys: keys, set: "EPSG:900913", byPosition: true}, isService && !wantsNewTile
}

var (
	quadkeyDigits = regexp.MustCompile(`^[0-3]{1,30}$`)
	// columnRowLevel is MapServer's tile=x+y+z, still escaped.
	columnRowLevel = regexp.MustCompile(`^([0-9]+)(\+|%20)([0-9]+)(?:\+|%20)([0-9]+)$`)
)

// readAddress returns a nil spelling if the query has no address that the service would take.
func (t *tileService) readAddress(q query.Query) (address, spelling) {
	q = q.Filter(func(p query.Param) bool { return p.Is(t.keys...) })
	numbered, keyed := q.Has("zoom", "x", "y"), q.Filter(func(p query.Param) bool { return p.Is("tile", "quadkey") })
	if numbered && len(keyed) == 0 {
		return address{level: q.Get("zoom"), col: q.Get("x"), row: q.Get("y")}, func(level, col, row string) map[string]string {
			return map[string]string{"zoom": level, "x": col, "y": row}
		}
	}
	if numbered || len(keyed) != 1 {
		return address{}, nil
	}
	key := keyed[0].Key
	_, written := keyed[0].Raw()
	if part := columnRowLevel.FindStringSubmatch(written); part != nil {
		return address{level: part[4], col: part[1], row: part[3]}, func(level, col, row string) map[string]string {
			return map[string]string{key: col + part[2] + row + part[2] + level}
		}
	}
	if !quadkeyDigits.MatchString(written) {
		return address{}, nil
	}
	col, row := 0, 0
	for _, digit := range written { // 1 stands for the east half, and 2 for the south
		col, row = 2*col+int(digit-'0')%2, 2*row+int(digit-'0')/2
	}
	a := address{level: strconv.Itoa(len(written)), col: strconv.Itoa(col), row: strconv.Itoa(row)}
	return a, func(_, _, _ string) map[string]string { return map[string]string{key: "{quadkey}"} }
}

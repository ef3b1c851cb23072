package ogc

import (
	"cmp"
	"regexp"
	"strconv"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
)

// resolveQueryShape is for a tile whose layer and address are parameters. No name in q is repeated.
func (x *Index) resolveQueryShape(rawPath string, q query.Query, otherMap bool) Request {
	path := endpointKey(percent.Decode(rawPath))
	if at := cmp.Or(x.getTile[path], x.moreGetTile[path]); at != nil && q.Is("request", "GetTile") {
		return x.resolveGetTileShape(rawPath, q, otherMap || len(contradictions(q, at.fixed)) > 0)
	}
	service, isService := x.queryService(path, q)
	a, spell := service.readAddress(q)
	params := q.Without(service.keys...)
	if !isService || spell == nil || q.Has("request") || params.Has(otherLayerKeys...) {
		return Request{}
	}
	layers, fault := x.layersNamed(service.names)
	if layers == nil {
		return fault
	}
	s := newQueryShape(rawPath, q, spell)
	s.layers, s.params, s.anonymous = layers, params, otherMap || service.anonymous
	if !s.expect(q.Get("format")) {
		return Request{}
	}
	a.set, a.byPosition = service.set, service.byPosition
	switch {
	case service.isWebMercator:
		a.set = worldMercator.Name
		return s.locateIn(&wholeWorld, a)
	case otherMap:
		return s.unplaced(a)
	}
	return s.locate(a)
}

// resolveGetTileShape is for a GetTile in a format that the layer does not list, or of another map than the origin's.
func (x *Index) resolveGetTileShape(rawPath string, q query.Query, otherMap bool) Request {
	l, a := x.byName[q.Get("layer")], getTileAddress(q)
	isWMTS := (!q.Has("service") || q.Is("service", "WMTS")) && (!q.Has("version") || q.Is("version", "1.0.0"))
	if l == nil || !isWMTS || q.Get("format") == "" || a.params.Has(otherLayerKeys...) {
		return Request{}
	}
	s := newQueryShape(rawPath, q, func(level, col, row string) map[string]string {
		return map[string]string{matrixField: level, colField: col, rowField: row}
	})
	s.layers, s.protocol, s.params, s.anonymous = []*Entry{l}, GetTile, a.params, otherMap
	switch link, _, _ := l.position(a); {
	case !s.expect(q.Get("format")):
		return Request{}
	case otherMap:
		return s.unplaced(a)
	case link == nil:
		return Request{}
	}
	return s.locate(a)
}

// spelling returns the values of the parameters that hold a tile's address, by their names in lower case.
type spelling func(level, col, row string) map[string]string

func newQueryShape(rawPath string, q query.Query, values spelling) *shape {
	return &shape{asked: rawPath + "?" + escapeLiteral(q.Raw()), spell: func(level, col, row string) string {
		pairs, address := make([]string, len(q)), values(level, col, row)
		for i, p := range q {
			pairs[i] = escapeLiteral(q[i : i+1].Raw())
			if value, found := address[p.Key]; found {
				name, _ := p.Raw()
				pairs[i] = escapeLiteral(name) + "=" + value
			}
		}
		return escapeLiteral(rawPath) + "?" + strings.Join(pairs, "&")
	}}
}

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
var wholeWorld = Entry{Links: []*Link{{Set: worldMercator, Limits: worldMercator.whole}}}

// queryService knows GeoWebCache's gmaps and ve, MapCache's ve, and MapServer's tile mode.
func (x *Index) queryService(path string, q query.Query) (tileService, bool) {
	switch {
	case x.gwc != nil && (path == x.gwc.services+"gmaps" || path == x.gwc.services+"ve"):
		keys := []string{"layers", "format", "zoom", "x", "y", "quadkey", "cached", "metatiled"}
		// cached=false asks for a tile that is drawn anew.
		return tileService{names: strings.Split(q.Get("layers"), ","), keys: keys, set: "EPSG:900913", byPosition: true}, !q.Is("cached", "false")
	case x.hasBase && path == x.base+"/ve":
		l, set := x.mapCacheTileset(q.Get("layer"))
		name, _, _ := strings.Cut(q.Get("layer"), "@")
		return tileService{names: []string{name}, keys: []string{"layer", "tile"}, set: set, anonymous: l == nil}, true
	case x.getMap[path] != nil && q.Is("mode", "tile"):
		// In this mode a client can change the mapfile's settings, so it is asked with no rights but a client's.
		names := strings.Fields(q.Get("layers"))
		if q.Is("layers", "all") && x.byName["all"] == nil {
			names = nil
			for _, l := range x.Layers[:min(len(x.Layers), maxMapLayers+1)] {
				names = append(names, l.Name)
			}
		}
		return tileService{names: names, keys: []string{"mode", "tilemode", "tile", "layers"}, isWebMercator: true, anonymous: true}, true
	}
	return tileService{}, false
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

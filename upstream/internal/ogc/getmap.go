package ogc

import (
	"cmp"
	"math"
	"strconv"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/tile"
)

const (
	maxMapPixels = 2048
	maxMapLayers = 16
)

var (
	// EXCEPTIONS is among them so that it is dropped: an error drawn into an image must not be cached.
	getMapKeys = []string{"service", "request", "version", "layers", "styles", "srs", "crs", "bbox", "width", "height", "format", "exceptions"}
	// geometryKeys may hold coordinates, whose axis order depends on the version.
	geometryKeys = []string{"cql_filter", "filter", "clip", "tilesorigin"}
	// otherLayerKeys can make a server draw layers besides those that a request names.
	otherLayerKeys = []string{"sld", "sld_body", "layer", "layers", "mode", "remote_ows_url"}
)

// mapRequest is a GetMap without its box.
type mapRequest struct {
	at                      *getMapEndpoint
	layers                  []*Entry
	version, system, styles string
	format                  string
	width, height           int
	params                  query.Query
	reading                 reading
	// opaqueByDefault says that leaving out TRANSPARENT is the same as FALSE. In MapServer it is up to the mapfile.
	opaqueByDefault bool
}

func (x *Index) newMapRequest(at *getMapEndpoint) *mapRequest {
	isMapProxy := strings.HasSuffix(at.path, "/service")
	return &mapRequest{at: at, opaqueByDefault: x.gwc != nil || isMapProxy}
}

func (x *Index) resolveGetMap(at *getMapEndpoint, q query.Query) Request {
	m, otherKey := x.newMapRequest(at), "CRS"
	m.version, m.system, m.styles, m.format = q.Get("version"), q.Get("srs"), q.Get("styles"), q.Get("format")
	if m.version == "1.3.0" {
		m.system, otherKey = q.Get("crs"), "SRS"
	} else if m.version != "1.1.1" && m.version != "1.1.0" {
		return Request{}
	}
	var agrees bool
	m.params, agrees = q.Without(getMapKeys...).Beyond(at.fixed)
	m.width, _ = strconv.Atoi(q.Get("width"))
	m.height, _ = strconv.Atoi(q.Get("height"))
	edges := numbers(4, text(q.Get("bbox")))
	switch {
	case !agrees, edges == nil, m.format == "", m.system == "", min(m.width, m.height) < 1, max(m.width, m.height) > maxMapPixels,
		q.Has("service") && !q.Is("service", "WMS"), m.params.Has(otherLayerKeys...), strings.Count(q.Get("layers"), ",") >= maxMapLayers,
		q.Has("srs") && q.Has("crs") && !q.Is("srs", q.Get("crs")):
		return Request{}
	}
	for name := range strings.SplitSeq(q.Get("layers"), ",") {
		l := x.byName[name]
		if l == nil {
			return Request{Verdict: UnknownLayer}
		}
		m.layers = append(m.layers, l)
	}
	system := parseCRS(m.system)
	box := system.box(m.version, edges)
	m.reading = x.judgeSystem(m, system, box)
	// A server that knows only one version reads that version's parameter, and its order of axes.
	if m.version == "1.3.0" && (at.isGeoWebCache() || q.Has(otherKey) && system.northFirst) {
		m.reading = max(m.reading, readsApart)
		if system.northFirst {
			m.reading = readsElsewhere
		}
	}
	if m.reading != readsAlike && q.Has(otherKey) {
		m.params = m.params.With(otherKey, q.Get(otherKey))
	}
	for _, set := range setsFor(m.layers[0], system) {
		if c, ok := findTile(set, box, m.width, m.height); ok {
			return Request{Verdict: Found, Protocol: GetMap, Pyramid: m.pyramid(set), Coord: c}
		}
	}
	return Request{}
}

// setsFor lists the grids that a client might cut a layer into. All web-mercator sets are
// one here, since a GetMap names none.
func setsFor(l *Entry, system crs) (sets []*MatrixSet) {
	if system.code == mercatorCode || system.code == simpleMercatorCode {
		sets = append(sets, worldMercator)
	}
	for _, link := range l.Links {
		if link.Set.crs.code == system.code && !link.Set.Grid.SameTiles(tile.WebMercator) && !link.Unlisted {
			sets = append(sets, link.Set)
		}
	}
	if system.code == geographicCode {
		sets = append(sets, worldDegrees)
	}
	return sets
}

// findTile allows for the rounding of a client's arithmetic, and for nothing that could be seen.
func findTile(set *MatrixSet, box tile.Box, width, height int) (tile.Coord, bool) {
	noise := 0.05 // metres
	if set.crs.degrees {
		noise = 1e-6
	}
	for z, l := range set.Grid.Levels {
		slack := min(noise, l.SpanX/float64(width)/20, l.SpanY/float64(height)/20)
		if !set.has(uint8(z)) || math.Abs(box.East-box.West-l.SpanX) > 2*slack {
			continue
		}
		col, row := math.Round((box.West-l.Left)/l.SpanX), math.Round((l.Top-box.North)/l.SpanY)
		if col < 0 || row < 0 || col >= float64(l.Cols) || row >= float64(l.Rows) {
			continue
		}
		c := tile.Coord{X: uint32(col), Y: uint32(row), Z: uint8(z)}
		exact := set.Grid.Extent(c)
		if max(math.Abs(box.West-exact.West), math.Abs(box.East-exact.East), math.Abs(box.South-exact.South), math.Abs(box.North-exact.North)) <= slack {
			return c, true
		}
	}
	return tile.Coord{}, false
}

// pyramid keeps the client's version and name for the CRS in the fetch. They are in the key
// too, unless the server reads them as it does the usual ones.
func (m *mapRequest) pyramid(set *MatrixSet) Pyramid {
	names := make([]string, len(m.layers))
	for i, l := range m.layers {
		names[i] = l.Name
	}
	if strings.Trim(m.styles, ",") == "" {
		m.styles = ""
	}
	var keyed query.Query
	for _, p := range m.params {
		if p.Is("transparent", "tiled") {
			p.Value = strings.ToLower(p.Value)
		}
		isDefault := p.Value == "false" && (p.Is("tiled") || p.Is("transparent") && m.opaqueByDefault)
		if !isDefault {
			keyed = append(keyed, p)
		}
	}
	system, systemKey, northFirst := parseCRS(m.system), "&SRS=", false
	if m.version == "1.3.0" {
		systemKey, northFirst = "&CRS=", system.northFirst
		if !system.knownAxes || m.params.Has(geometryKeys...) {
			keyed = append(keyed, query.New("version", m.version))
		}
	}
	picture := "&LAYERS=" + percent.Encode(strings.Join(names, ",")) + "&STYLES=" + percent.Encode(m.styles) + "&FORMAT=" + percent.Encode(m.format) +
		"&WIDTH=" + strconv.Itoa(m.width) + "&HEIGHT=" + strconv.Itoa(m.height)
	request := "SERVICE=WMS&REQUEST=GetMap&VERSION=" + m.version + picture + systemKey + percent.Encode(m.system) + "&BBOX={bbox}"
	p := Pyramid{
		Layers: m.layers, Grid: set.Grid, Limits: set.whole, Format: m.format, set: set, northFirst: northFirst, style: m.styles, params: m.params,
		Variant: m.at.renderer + " " + percent.Encode(set.identity) + " " + picture + " " + keyed.Canonical(true),
		Address: m.at.path + "?" + joinQueries(joinQueries(m.at.fixed.String(), request), m.params.String()),
	}
	p.oddShape = len(m.layers) > 1 || m.width != m.height || m.width != cmp.Or(set.Grid.TileSize, tile.WebMercator.TileSize)
	if m.reading != readsAlike {
		p.setApart("as", m.version+" "+m.system)
	}
	if m.reading == readsElsewhere {
		p.Grid = set.unplaced
	}
	return p
}

// plainMap is the request for the XYZ tiles of a layer that only WMS offers.
func (x *Index) plainMap(l *Entry, format string, q query.Query) *mapRequest {
	m := x.newMapRequest(x.wms)
	m.layers, m.version, m.system = []*Entry{l}, x.wms.version, l.wms.mercator
	m.styles, m.format, m.width, m.height = cmp.Or(q.Get("style"), q.Get("styles")), format, 256, 256
	m.params, _ = q.Without(getMapKeys...).Without("style").Beyond(x.wms.fixed)
	if !m.params.Has("transparent") && format != "image/jpeg" {
		m.params = m.params.With("TRANSPARENT", "TRUE")
	}
	return m
}

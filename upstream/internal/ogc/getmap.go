package ogc

import (
	"cmp"
	"strconv"
	"strings"

	"foretile/internal/bypass"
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
	names                   []string // of the layers, as the client wrote them
	version, system, styles string
	format                  string
	width, height           int
	gutter                  float64
	params                  query.Query
	crsEffect               crsEffect
	// opaqueByDefault says that leaving out TRANSPARENT is the same as FALSE. In MapServer it is up to the mapfile.
	opaqueByDefault bool
}

func (x *Index) newMapRequest(at *getMapEndpoint) *mapRequest {
	isMapProxy := strings.HasSuffix(at.path, "/service")
	return &mapRequest{at: at, opaqueByDefault: x.gwc != nil || isMapProxy}
}

func (x *Index) resolveGetMap(at *getMapEndpoint, q query.Query) Result {
	m, otherKey := x.newMapRequest(at), "CRS"
	m.version, m.system, m.styles, m.format = q.Get("version"), q.Get("srs"), q.Get("styles"), q.Get("format")
	if m.version == "1.3.0" {
		m.system, otherKey = q.Get("crs"), "SRS"
	}
	m.params, _ = q.Without(getMapKeys...).Beyond(at.fixed)
	m.width, _ = strconv.Atoi(q.Get("width"))
	m.height, _ = strconv.Atoi(q.Get("height"))
	edges := numbers(4, text(q.Get("bbox")))
	if reason, cause := m.whyNotCached(q, edges); reason != "" {
		return notCached(reason, cause)
	}
	m.names = strings.Split(q.Get("layers"), ",")
	var isRenamed, isGuessed bool
	for _, name := range m.names {
		l := x.layerCalled(name)
		if l == nil && x.gwc != nil && !at.isGeoWebCache() {
			l, isGuessed = x.gwc.byLocalName[name], true
		}
		if l == nil {
			return unlistedLayer(name)
		}
		m.layers = append(m.layers, l)
		isRenamed = isRenamed || l.Name != name
	}
	system := parseCRS(m.system)
	box := system.box(m.version, edges)
	m.crsEffect = x.compareCRS(m, system, box)
	// A server that knows only one version reads that version's parameter, and its order of axes.
	if m.version == "1.3.0" && (at.isGeoWebCache() || q.Has(otherKey) && system.northFirst) {
		m.crsEffect = max(m.crsEffect, samePlace)
		if system.northFirst {
			m.crsEffect = otherPlace
		}
	}
	if m.crsEffect != samePicture && q.Has(otherKey) {
		m.params = m.params.With(otherKey, q.Get(otherKey))
	}
	found, ok := m.findTile(system, box)
	if !ok {
		return notCached(bypass.OffGrid, whyOffGrid(m.layers[0], system))
	}
	m.gutter = found.gutter
	if found.isQGISGrid && !m.canPlace(system, box) {
		m.crsEffect = otherPlace
	}
	p := m.pyramid(found.set)
	p.Unadvertised = isRenamed || found.isQGISGrid
	p.Anonymous = isGuessed // GeoServer may have a layer of that name which it does not list
	return Result{Verdict: Found, Protocol: GetMap, Pyramid: p, Coord: found.at}
}

// whyNotCached returns "" for a GetMap that can be cached if its layers are known and its box is a tile.
func (m *mapRequest) whyNotCached(q query.Query, edges []float64) (reason bypass.Reason, cause string) {
	_, agrees := q.Without(getMapKeys...).Beyond(m.at.fixed)
	switch {
	case q.Has("service") && !q.Is("service", "WMS"):
		return bypass.NotATile, "SERVICE is not WMS"
	case !agrees:
		return bypass.OtherMap, "a parameter has another value than in the capabilities' URL for GetMap"
	case m.params.Has("sld", "sld_body"):
		return bypass.CustomStyle, "a style of the client's own can draw any layer"
	case m.params.Has(otherLayerKeys...):
		return bypass.AmbiguousQuery, "LAYER, MODE or REMOTE_OWS_URL can draw other layers than LAYERS names"
	case m.version != "1.3.0" && m.version != "1.1.1" && m.version != "1.1.0":
		return bypass.UnknownVariant, "VERSION is not 1.1.0, 1.1.1 or 1.3.0"
	case m.format == "":
		return bypass.UnknownVariant, "FORMAT is missing"
	case m.system == "":
		return bypass.UnknownVariant, "version 1.3.0 needs CRS, and earlier ones SRS"
	case q.Has("srs") && q.Has("crs") && !q.Is("srs", q.Get("crs")):
		return bypass.AmbiguousQuery, "SRS and CRS differ"
	case edges == nil:
		return bypass.OffGrid, "BBOX is not four numbers"
	case min(m.width, m.height) < 1:
		return bypass.OffGrid, "WIDTH or HEIGHT is not a whole number above 0"
	case max(m.width, m.height) > maxMapPixels:
		return bypass.TooLarge, "WIDTH or HEIGHT is over " + strconv.Itoa(maxMapPixels)
	case strings.Count(q.Get("layers"), ",") >= maxMapLayers:
		return bypass.TooLarge, "LAYERS names more than " + strconv.Itoa(maxMapLayers)
	}
	return "", ""
}

func whyOffGrid(l *Entry, system crs) string {
	if len(setsFor(l, system)) == 0 {
		return "the layer has no known grid in this coordinate system"
	}
	return "BBOX is not a tile of any grid that the layer has"
}

// pyramid keeps the client's version and name for the CRS in the fetch. They are in the key
// too, unless the server reads them as it does the usual ones.
func (m *mapRequest) pyramid(set *MatrixSet) Pyramid {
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
	picture := "&LAYERS=" + percent.Encode(strings.Join(m.names, ",")) + "&STYLES=" + percent.Encode(m.styles) + "&FORMAT=" + percent.Encode(m.format) +
		"&WIDTH=" + strconv.Itoa(m.width) + "&HEIGHT=" + strconv.Itoa(m.height)
	request := "SERVICE=WMS&REQUEST=GetMap&VERSION=" + m.version + picture + systemKey + percent.Encode(m.system) + "&BBOX={bbox}"
	p := Pyramid{
		Layers: m.layers, Grid: set.Grid, Limits: set.allTiles, Format: m.format, set: set, mapAt: m.at, northFirst: northFirst, style: m.styles, params: m.params,
		Variant: m.at.renderer + " " + percent.Encode(set.identity) + " " + picture + " " + keyed.Canonical(true),
		Address: m.at.path + "?" + joinQueries(joinQueries(m.at.fixed.String(), request), m.params.String()),
	}
	p.needsRenderer = len(m.layers) > 1 || m.width != m.height || m.width != cmp.Or(set.Grid.TileSize, tile.WebMercator.TileSize)
	if m.crsEffect != samePicture {
		p.addToVariant("as", m.version+" "+m.system)
	}
	if m.crsEffect == otherPlace {
		p.Grid = set.unplaced
	}
	if m.gutter > 0 {
		p.Grid, p.needsRenderer = withGutter(p.Grid, m.gutter), true
		p.addToVariant("gutter", strconv.FormatFloat(m.gutter, 'g', -1, 64))
	}
	return p
}

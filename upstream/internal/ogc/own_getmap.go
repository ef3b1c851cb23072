package ogc

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"foretile/internal/query"
	"foretile/tile"
)

// The resolutions at which servers draw unless they are told otherwise.
const (
	mapServerDPI = 72
	geoServerDPI = 90
	// qgisDPI is OGC's pixel of 0.28 mm, rounded. ArcGIS reads the same parameter.
	qgisDPI = 90.7
)

var dpiOption = regexp.MustCompile(`(?i)\bdpi:([\d.]+)`)

// ownGetMap returns the GetMap pyramid that the proxy's own routes serve. q has the client's parameters.
func (x *Index) ownGetMap(l *Entry, set *MatrixSet, format string, retina bool, q query.Query) Pyramid {
	m := x.newMapRequest(x.wms)
	m.layers, m.names, m.format = []*Entry{l}, []string{l.Name}, format
	m.version, m.system = cmp.Or(l.mapParams.Get("version"), x.wms.version), string(set.crs.name())
	if set.Grid.SameTiles(tile.WebMercator) {
		m.system = cmp.Or(l.wms.mercator, m.system)
	}
	m.styles = cmp.Or(q.Get("style"), q.Get("styles"), l.mapParams.Get("styles"))
	m.width, m.height = set.Grid.TileSize, set.Grid.TileSize
	q = append(l.mapParams.Filter(func(p query.Param) bool { return !q.Has(p.Key) }), q...)
	m.params, _ = q.Without(getMapKeys...).Without("style").Beyond(x.wms.fixed)
	if !m.params.Has("transparent") && format != "image/jpeg" {
		m.params = m.params.With("TRANSPARENT", "TRUE")
	}
	if retina {
		m.width, m.height, m.params = 2*m.width, 2*m.height, withDoubleDPI(m.params).Without(keysOf(x.wms.fixed)...)
	}
	p := m.pyramid(set)
	p.OwnRoute, p.Retina, p.needsRenderer = true, retina, false
	if set == l.mapSet && m.version == "1.3.0" && set.Grid.Axes != nil { // only the config knows this system's order of axes
		p.northFirst = set.crs.northFirst
	}
	// An operator chooses a version because the server swaps the axes in its own, so the two must not share tiles.
	if m.version != x.wms.version && set.Grid.NorthFirst() {
		p.addToVariant("version", m.version)
	}
	return p
}

// withDoubleDPI has lines and text drawn twice as large. WMS has no parameter for that, so it sets every vendor's: a server ignores those of others.
func withDoubleDPI(params query.Query) query.Query {
	double := func(written string, usual float64) string {
		dpi, err := strconv.ParseFloat(written, 64)
		if err != nil {
			dpi = usual
		}
		return strconv.FormatFloat(2*dpi, 'f', 0, 64)
	}
	options, written := params.Get("format_options"), ""
	if found := dpiOption.FindStringSubmatch(options); found != nil {
		written = found[1]
	}
	others := slices.DeleteFunc(strings.Split(options, ";"), func(option string) bool { return option == "" || dpiOption.MatchString(option) })
	return params.
		With("DPI", double(params.Get("dpi"), qgisDPI)).
		With("MAP_RESOLUTION", double(params.Get("map_resolution"), mapServerDPI)).
		With("FORMAT_OPTIONS", strings.Join(append(others, "dpi:"+double(written, geoServerDPI)), ";"))
}

// IsPlainMap reports a pyramid that the proxy's own routes serve with no settings, and that a client's GetMap can name too.
func (x *Index) IsPlainMap(p *Pyramid) bool {
	isPlainGrid := p.set == worldMercator || p.set == worldDegrees
	return isPlainGrid && !p.needsRenderer && !p.Retina && len(x.Layer(p.Layers[0].Name).Links) == 0
}

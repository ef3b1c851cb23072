package ogc

import (
	"regexp"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
)

// numberedPath is a path that ends in a level and two numbers, and perhaps in a scale and a format.
type numberedPath struct {
	// directory and level are decoded. The directory ends in a slash.
	directory, level, first, second, extension string
	raw, rawDirectory, rawSuffix               string
}

var numberedEnd = regexp.MustCompile(`^(.*/)([^/]*[0-9])/([0-9]+)/([0-9]+)((?:(?:@|%40)[1-9](?:\.[0-9]+)?x)?(?:\.([a-z][a-z0-9]*))?)$`)

func splitNumbered(rawPath string) (numberedPath, bool) {
	part := numberedEnd.FindStringSubmatch(rawPath)
	if part == nil {
		return numberedPath{}, false
	}
	return numberedPath{
		directory: percent.Decode(part[1]), level: percent.Decode(part[2]), first: part[3], second: part[4], extension: part[6],
		raw: rawPath, rawDirectory: part[1], rawSuffix: part[5],
	}, true
}

// pathMatch is what the directory of a numberedPath says of its tiles.
type pathMatch struct {
	layers []*Entry
	// at has no set if the grid is not known.
	at       address
	rowFirst bool
	// ownExtension is that of the advertised URL, which need not name a format that we know.
	ownExtension string
	// chosen has the values of that URL's placeholders.
	chosen query.Query
}

// add joins the layers of another match. If the two number their tiles differently, the grid is no longer known.
func (m *pathMatch) add(other pathMatch) {
	if m.layers == nil {
		*m = other
		return
	}
	if other.at.set != m.at.set || other.at.fromBottom != m.at.fromBottom || other.rowFirst != m.rowFirst {
		m.at.set = ""
	}
	for _, l := range other.layers {
		m.layers = appendNew(m.layers, l)
	}
}

// resolveUnadvertisedPath tries a variation of an advertised URL, then the other services of known servers, and last any path that names a layer.
func (x *Index) resolveUnadvertisedPath(path numberedPath, q query.Query, otherMap bool) Result {
	if q.Has("request") {
		return Result{}
	}
	match, known := x.readVariation(path, q)
	if !known {
		match, known = x.readService(path, q)
	}
	if !known {
		layers, fault := x.layersInPath(path)
		if layers == nil {
			return fault
		}
		match = pathMatch{layers: layers, at: address{params: q}}
	}
	formatName := path.extension
	if formatName == match.ownExtension {
		formatName = match.at.format
	}
	format, isOffered := match.layers[0].expectedFormat(formatName)
	if format == "" || match.at.params.Has(otherLayerKeys...) {
		return Result{}
	}
	rawQuery := escapeLiteral(q.Raw())
	u := unadvertisedURL{
		layers: match.layers, protocol: match.at.protocol, format: format, params: match.at.params, chosen: match.chosen,
		anonymous: !known || otherMap || !isOffered,
		asked:     withQuery(path.raw, rawQuery),
		spell: func(level, col, row string) string {
			if match.rowFirst {
				col, row = row, col
			}
			return withQuery(escapeLiteral(path.rawDirectory)+level+"/"+col+"/"+row+path.rawSuffix, rawQuery)
		},
	}
	a := match.at
	a.level, a.col, a.row = path.level, path.first, path.second
	if match.rowFirst {
		a.col, a.row = a.row, a.col
	}
	// Another map may have another grid of the same name, and a parameter with two values may say which way rows go.
	if _, plain := distinctParams(q.Raw()); otherMap || !plain {
		return u.unplaced(a)
	}
	return u.locate(a)
}

var arcGISMapPath = regexp.MustCompile(`(?i)/(Map|Image)Server$`)

// readService is for the tile services that ArcGIS and MapCache have beside their WMTS.
func (x *Index) readService(path numberedPath, q query.Query) (pathMatch, bool) {
	below, isBelow := strings.CutPrefix(path.directory, x.base+"/")
	if !x.hasBase || !isBelow {
		return pathMatch{}, false
	}
	if below == "tile/" && arcGISMapPath.MatchString(x.base) && len(x.Layers) == 1 {
		// ArcGIS lists the service's own scheme under this name.
		return pathMatch{layers: x.Layers, at: address{set: "default028mm", params: q.Without("blankTile")}, rowFirst: true}, true
	}
	name, fromBottom := strings.CutPrefix(below, "tms/1.0.0/")
	name, isGoogleMaps := strings.CutPrefix(name, "gmaps/")
	l, set := x.mapCacheTileset(strings.TrimSuffix(name, "/"))
	if l == nil || fromBottom == isGoogleMaps {
		return pathMatch{}, false
	}
	return pathMatch{layers: []*Entry{l}, at: address{set: set, fromBottom: fromBottom, params: q}, ownExtension: mapCacheMixed}, true
}

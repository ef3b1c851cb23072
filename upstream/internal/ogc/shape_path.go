package ogc

import (
	"regexp"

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

// add joins the layers of another reading. If the two number their tiles differently, the grid is no longer known.
func (r *pathMatch) add(other pathMatch) {
	if r.layers == nil {
		*r = other
		return
	}
	if other.at.set != r.at.set || other.at.fromBottom != r.at.fromBottom || other.rowFirst != r.rowFirst {
		r.at.set = ""
	}
	for _, l := range other.layers {
		r.layers = appendNew(r.layers, l)
	}
}

// resolveUnadvertisedPath tries a variation of an advertised URL, then the other services of known servers, and last any path that names a layer.
func (x *Index) resolveUnadvertisedPath(path numberedPath, q query.Query, otherMap bool) Result {
	if q.Has("request") {
		return Result{}
	}
	reading, known := x.readVariation(path, q)
	if !known {
		reading, known = x.readService(path, q)
	}
	if !known {
		layers, fault := x.layersInPath(path)
		if layers == nil {
			return fault
		}
		reading = pathMatch{layers: layers, at: address{params: q}}
	}
	formatName := path.extension
	if formatName == reading.ownExtension {
		formatName = reading.at.format
	}
	format, isOffered := reading.layers[0].expectedFormat(formatName)
	if format == "" || reading.at.params.Has(otherLayerKeys...) {
		return Result{}
	}
	rawQuery := escapeLiteral(q.Raw())
	s := unadvertisedURL{
		layers: reading.layers, protocol: reading.at.protocol, format: format, params: reading.at.params, chosen: reading.chosen,
		anonymous: !known || otherMap || !isOffered,
		asked:     withQuery(path.raw, rawQuery),
		spell: func(level, col, row string) string {
			if reading.rowFirst {
				col, row = row, col
			}
			return withQuery(escapeLiteral(path.rawDirectory)+level+"/"+col+"/"+row+path.rawSuffix, rawQuery)
		},
	}
	a := reading.at
	a.level, a.col, a.row = path.level, path.first, path.second
	if reading.rowFirst {
		a.col, a.row = a.row, a.col
	}
	// Another map may have another grid of the same name, and a parameter with two values may say which way rows go.
	if _, plain := distinctParams(q.Raw()); otherMap || !plain {
		return s.unplaced(a)
	}
	return s.locate(a)
}

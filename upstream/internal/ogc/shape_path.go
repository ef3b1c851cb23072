package ogc

import (
	"regexp"
	"slices"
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

// pathReading is what the directory of a numberedPath says of its tiles.
type pathReading struct {
	layers []*Entry
	// at has no set if the grid is not known.
	at       address
	rowFirst bool
	// ownExtension is that of the advertised URL, which need not name a format that we know.
	ownExtension string
}

// resolvePathShape tries a variation of an advertised URL, then the other services of known servers, and last any path that names a layer.
func (x *Index) resolvePathShape(path numberedPath, q query.Query, otherMap bool) Request {
	if q.Has("request") {
		return Request{}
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
		reading = pathReading{layers: layers, at: address{params: q}}
	}
	if reading.at.params.Has(otherLayerKeys...) {
		return Request{}
	}
	rawQuery := escapeLiteral(q.Raw())
	s := shape{
		layers: reading.layers, protocol: reading.at.protocol, params: reading.at.params, anonymous: !known || otherMap,
		asked: withQuery(path.raw, rawQuery),
		spell: func(level, col, row string) string {
			if reading.rowFirst {
				col, row = row, col
			}
			return withQuery(escapeLiteral(path.rawDirectory)+level+"/"+col+"/"+row+path.rawSuffix, rawQuery)
		},
	}
	format := path.extension
	if format == reading.ownExtension {
		format = reading.at.format
	}
	if !s.expect(format) {
		return Request{}
	}
	a := reading.at
	if a.level, a.col, a.row = path.level, path.first, path.second; reading.rowFirst {
		a.col, a.row = path.second, path.first
	}
	// Another map may have another grid of the same name, and a parameter with two values may say which way rows go.
	if _, plain := distinctParams(q.Raw()); otherMap || !plain {
		return s.unplaced(a)
	}
	return s.locate(a)
}

// readVariation is for an advertised URL with another size, scale or format, or with a list of layers in place of one.
func (x *Index) readVariation(path numberedPath, q query.Query) (pathReading, bool) {
	if x.gwc != nil && q.Is("flipy", "true") {
		q = q.With("flipY", "true")
	}
	if reading, ok := x.readAnySize(path.directory, path, q); ok {
		return reading, true
	}
	comma := strings.IndexByte(path.directory, ',')
	if comma < 0 || strings.Count(path.directory, ",") >= maxMapLayers {
		return pathReading{}, false
	}
	start, end := strings.LastIndexByte(path.directory[:comma], '/')+1, comma+strings.IndexByte(path.directory[comma:], '/')
	var all pathReading
	for name := range strings.SplitSeq(path.directory[start:end], ",") {
		one, ok := x.readAnySize(path.directory[:start]+name+path.directory[end:], path, q)
		switch {
		case !ok || one.layers[0].Name != name:
			return pathReading{}, false
		case all.layers == nil:
			all = one
		case one.at.set != all.at.set || one.at.fromBottom != all.at.fromBottom || one.rowFirst != all.rowFirst:
			all.at.set = ""
		}
		all.layers = appendNew(all.layers, one.layers[0])
	}
	return all, true
}

// tileSizes are the last directories by which servers such as TileServer GL offer one tile with more or fewer pixels.
var tileSizes = []string{"256/", "512/", "1024/"}

// readAnySize also allows a last directory that picks one of the layer's vector layers, as tegola's /maps/{map}/{layer} does.
func (x *Index) readAnySize(directory string, path numberedPath, q query.Query) (pathReading, bool) {
	above := directory[:strings.LastIndexByte(strings.TrimSuffix(directory, "/"), '/')+1]
	last, unsized := directory[len(above):], directory
	if slices.Contains(tileSizes, last) {
		unsized = above
	}
	for _, candidate := range [...]string{directory, unsized, unsized + "256/", unsized + "512/"} {
		if reading, ok := x.readRoute(candidate, path, q); ok {
			return reading, true
		}
	}
	reading, ok := x.readRoute(above, path, q)
	return reading, ok && reading.layers[0].hasVectorLayer(strings.TrimSuffix(last, "/"))
}

// readRoute finds the advertised route that has the path's numbers in a directory, whatever its suffix.
func (x *Index) readRoute(directory string, path numberedPath, q query.Query) (reading pathReading, ok bool) {
	numbers := directory + path.level + "/" + path.first + "/" + path.second
	ok = x.routes.find(numbers, func(r layerRoute) bool {
		rowFirst, numbered := r.endsInNumbers()
		values, rest, matches := r.match(numbers+r.suffix(), q, r.wmts)
		if !numbered || !matches {
			return false
		}
		reading = pathReading{[]*Entry{r.layer}, r.address(values, rest), rowFirst, strings.TrimPrefix(r.suffix(), ".")}
		reading.at.params = rest // without the dimensions that the path has
		return slices.ContainsFunc(r.layer.Links, func(link *Link) bool { return link.Set.Name == reading.at.set })
	})
	return reading, ok
}

// suffix is what follows the last placeholder of the route's path.
func (r *route) suffix() string { return r.path.Literals[len(r.path.Fields)] }

// endsInNumbers reports whether the route's last three segments are its level, column and row, the last two in either order.
func (r *route) endsInNumbers() (rowFirst, ok bool) {
	fields, literals := r.path.Fields, r.path.Literals
	n := len(fields)
	if n < 3 || !strings.HasSuffix(literals[n-3], "/") || literals[n-2] != "/" || literals[n-1] != "/" || strings.Contains(literals[n], "/") {
		return false, false
	}
	rowFirst = slices.Equal(fields[n-3:], []string{matrixField, rowField, colField})
	return rowFirst, rowFirst || slices.Equal(fields[n-3:], []string{matrixField, colField, rowField})
}

func (l *Entry) hasVectorLayer(id string) bool {
	layers, _ := l.TileJSON["vector_layers"].([]any)
	return slices.ContainsFunc(layers, func(layer any) bool {
		members, _ := layer.(map[string]any)
		return members["id"] == id
	})
}

package ogc

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"foretile/internal/query"
	"foretile/tile"
)

// route is one URL template for a layer's tiles, with what it leaves unsaid.
type route struct {
	*template
	format string
	// style and set apply where the template has no placeholder for them.
	style, set string
	// levels turns the URL's level into a matrix id, and byPosition does so by counting.
	// With neither, the level is the id.
	levels     map[string]string
	byPosition bool
	fromBottom bool // rows count upwards
	wmts       bool
}

// usesMatrixIDs reports whether the route calls each level by its matrix's id, and not by a name or number of its own.
func (r *route) usesMatrixIDs() bool { return r.levels == nil && !r.byPosition }

// levelNames returns the route's name for each level of a set, by Coord.Z, with "" for one that it lacks.
func (r *route) levelNames(set *MatrixSet) []string {
	names := make([]string, len(set.matrices))
	for z, m := range set.matrices {
		if m.id != "" && r.byPosition {
			names[z] = strconv.Itoa(slices.Index(set.listed, m.id))
		}
	}
	for name, id := range r.levels {
		if z, known := set.zooms[id]; known {
			names[z] = name
		}
	}
	return names
}

// matchRoute is template.match for a layer's route. It refuses a request whose further parameters may choose another
// layer at the same path, as ?set=staff may: the fetch would then get round that layer's auth and purges.
func (x *Index) matchRoute(r layerRoute, path string, q query.Query) (values, rest query.Query, ok bool) {
	values, rest, ok = r.match(path, q, r.wmts)
	if !ok || len(rest) == 0 {
		return values, rest, ok
	}
	withoutSuffix := strings.TrimSuffix(path, r.suffix())
	mayBeAnothers := x.routes.find(path, func(other layerRoute) bool {
		return other.layer != r.layer && rest.Has(other.keys...) && other.mayMatch(withoutSuffix+other.suffix(), q)
	})
	return values, rest, !mayBeAnothers
}

// suffix is what follows the last placeholder of the route's path, or "" if the path has none.
func (r *route) suffix() string {
	if len(r.path.Fields) == 0 {
		return ""
	}
	return r.path.Literals[len(r.path.Fields)]
}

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

// addTemplate adds the route for a URL template that a document gives for the layer's tiles.
func (l *Entry) addTemplate(t *template, format string) error {
	for _, field := range t.escaped.Fields {
		if !slices.Contains([]string{matrixField, colField, rowField, setField, styleField}, field) && l.dimension(field) == nil {
			return fmt.Errorf("its URL template has the unknown placeholder {%.40s}", field)
		}
	}
	hasAddress := t.has(matrixField) && t.has(colField) && t.has(rowField)
	if !hasAddress || slices.Contains(t.escaped.Literals[1:len(t.escaped.Fields)], "") { // placeholders that touch cannot be told apart
		return errors.New("its URL template does not say where the matrix, row and column go")
	}
	r := &route{template: t, format: format, style: l.Styles[0], wmts: true}
	if at := slices.IndexFunc(l.Styles, t.hasSegment); at >= 0 {
		r.style = l.Styles[at]
	}
	var all, named []string
	for _, link := range l.Links {
		all = appendNew(all, link.Set.Name)
		if t.hasSegment(link.Set.Name) {
			named = appendNew(named, link.Set.Name)
		}
	}
	switch {
	case len(named) == 1:
		r.set = named[0]
	case len(all) == 1:
		r.set = all[0]
	case !t.has(setField):
		return errors.New("its URL template does not say which tile matrix set it is for")
	}
	if listed, ok := l.format(format); ok {
		r.format = listed
	} else if len(l.Formats) == 1 {
		isOtherSpelling := len(l.routes) == 0 && tile.Format(format).Extension() == tile.Format(l.Formats[0]).Extension()
		if format == "" || isOtherSpelling {
			r.format = l.Formats[0]
		}
	}
	l.Formats, l.routes = appendNew(l.Formats, r.format), append(l.routes, r)
	return nil
}

// addRoute leaves out a route that a layer's name would make unsafe.
func (l *Entry) addRoute(r route, path, rawQuery string) {
	var err error
	if r.template, err = parseTemplate(path, rawQuery); err == nil {
		l.routes = append(slices.Clip(l.routes), &r)
	}
}

type layerRoute struct {
	*route
	layer *Entry
}

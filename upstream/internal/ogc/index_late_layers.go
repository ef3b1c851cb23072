package ogc

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
)

// addLateLayers adds the layers that must not take a name or a URL from those already
// known: the ones whose name is taken, and the ones that only a style led to.
func (x *Index) addLateLayers(ofStyles []*Entry) {
	listed, paths, revisions := map[string]bool{}, map[string]bool{}, map[string]bool{}
	pathOf := func(r *route) string { return strings.Join(r.path.Literals, "{}") }
	for name, l := range x.byName {
		listed[name], revisions[l.revision] = true, true
		for _, r := range l.routes {
			paths[pathOf(r)] = true
		}
	}
	for _, from := range slices.Concat(x.sameName, ofStyles) {
		// A second layer for the same URLs would escape the auth and purges of the first.
		if len(from.routes) == 0 || paths[pathOf(from.routes[0])] || revisions[from.revision] {
			continue
		}
		l := *from
		l.Name = x.freeName(from)
		x.byName[l.Name], revisions[l.revision], x.late = &l, true, append(x.late, &l)
	}
	// A URL that names other layers, as /a,b/ and /a/512/ do, shows them.
	for _, l := range x.late {
		for segment := range Names(l.routes[0].escaped.Literals[0]) {
			for name := range strings.SplitSeq(segment, ",") {
				if name != l.Name && (listed[name] || name != segment && x.byName[name] != nil) {
					l.Members = appendNew(l.Members, name)
				}
			}
		}
	}
}

// freeName returns a layer's name or, if that is taken, the directory of its tiles, or else the name with a number.
func (x *Index) freeName(l *Entry) string {
	name := l.Name
	if x.byName[name] != nil {
		name = cmp.Or(directoryName(l.routes[0].escaped.Literals[0]), name)
	}
	for n := 2; x.byName[name] != nil; n++ {
		name = l.Name + "-" + strconv.Itoa(n)
	}
	return name
}

// inMatchOrder returns the layers in the order in which their URLs are tried. Late ones may differ only
// in their queries, so one that asks for more parameters goes before one that would take those as a client's own.
func (x *Index) inMatchOrder() []*Entry {
	isLate := map[*Entry]bool{}
	for _, l := range x.late {
		isLate[l] = true
	}
	late := slices.SortedStableFunc(slices.Values(x.late), func(a, b *Entry) int { return len(b.routes[0].keys) - len(a.routes[0].keys) })
	return append(slices.DeleteFunc(slices.Clone(x.Layers), func(l *Entry) bool { return isLate[l] }), late...)
}

package ogc

import (
	"errors"
	"iter"
	"slices"
	"strconv"
	"strings"

	"foretile/internal/bypass"
	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/tile"
)

// Verdict is what a request turned out to be.
type Verdict uint8

// The verdicts.
const (
	// NotTile is anything that we are not sure is a tile.
	NotTile Verdict = iota
	// UnknownLayer is a tile request for a layer that no document lists.
	UnknownLayer
	// Found is a tile, which may yet be outside its pyramid's limits.
	Found
	// OutOfRange and Malformed are addresses that cannot be a tile of their pyramid.
	OutOfRange
	Malformed
)

// Protocol decides the form of a refusal.
type Protocol uint8

// The protocols.
const (
	PlainHTTP Protocol = iota
	GetTile
	GetMap
)

// Request is the reading of a URL.
type Request struct {
	Verdict  Verdict
	Protocol Protocol
	// Locator names the parameter at fault.
	Locator string
	Pyramid Pyramid
	Coord   tile.Coord
	// Bypass says why the request is not a tile, where more can be said than that. Cause
	// may add a few words, such as a parameter's name, and never holds a parameter's value.
	Bypass bypass.Reason
	Cause  string
}

// Resolve reads a path, which must not be Outside, and its query, both still escaped.
func (x *Index) Resolve(rawPath, rawQuery string) Request {
	q, plain := distinctParams(rawQuery)
	q, agrees := q.Beyond(x.origin.params)
	path := percent.Decode(rawPath)
	if !plain || !agrees || strings.Contains(rawPath, ";") { // a ; may start a session id
		return Request{}
	}
	if x.gwc != nil {
		return x.resolveGeoServer(path, q)
	}
	found := x.resolve(path, q, false)
	if found.Verdict == Found && !found.Pyramid.addRepeats(repeatedParams(rawQuery)) {
		return Request{}
	}
	return found
}

// resolve reads a decoded path. keepRoute says that a tile must be fetched by the route that the client used.
func (x *Index) resolve(path string, q query.Query, keepRoute bool) Request {
	switch at := endpointKey(path); {
	case x.getTile[at] != nil && q.Is("request", "GetTile"):
		return x.resolveGetTile(x.getTile[at], q)
	case x.getMap[at] != nil && q.Is("request", "GetMap"):
		return x.resolveGetMap(x.getMap[at], q)
	}
	var found Request
	x.routes.find(path, func(r layerRoute) bool {
		if values, rest, ok := r.match(path, q, r.wmts); ok {
			// One service may ignore a parameter that another obeys, but GeoWebCache's two kinds of WMTS are one.
			readsAsKVP := x.gwc != nil && r.wmts
			found = r.resolve(values, rest, keepRoute || len(rest) > 0 && !readsAsKVP)
		}
		return found.Verdict != NotTile
	})
	return found
}

// NamesUnknownLayer reports whether a request asks in its query for a tile of a layer that no document lists.
func (x *Index) NamesUnknownLayer(rawPath, rawQuery string) bool {
	q, _ := distinctParams(rawQuery)
	if name := q.Get("layer"); name != "" && q.Has(rowField, "y") {
		return x.byName[name] == nil
	}
	return x.Resolve(rawPath, rawQuery).Verdict == UnknownLayer
}

// Names yields the parts of an escaped path that could be a layer's name.
func Names(rawPath string) iter.Seq[string] {
	return strings.FieldsFuncSeq(percent.Decode(rawPath), func(r rune) bool { return r == '/' || r == '@' })
}

func (x *Index) resolveGetTile(at *kvpEndpoint, q query.Query) Request {
	l := x.byName[q.Get("layer")]
	if l == nil {
		return Request{Verdict: UnknownLayer}
	}
	format, known := l.format(q.Get("format"))
	if !known || q.Has("service") && !q.Is("service", "WMTS") || q.Has("version") && !q.Is("version", "1.0.0") {
		return Request{}
	}
	// GeoWebCache reads a format's options only in its own spelling of them.
	if x.gwc != nil && format != q.Get("format") && strings.Contains(format, ";") {
		return Request{}
	}
	return l.locate(address{
		asked: service{kvp: at}, protocol: GetTile, set: q.Get(setField), level: q.Get(matrixField), col: q.Get(colField), row: q.Get(rowField),
		format: format, style: q.Get("style"), params: q.Without(getTileKeys...),
	})
}

// address is a tile request in the origin's own words.
type address struct {
	// asked is the service that the client used, and keepRoute says that no other will do.
	asked                service
	keepRoute            bool
	protocol             Protocol
	set, level, col, row string
	format, style        string
	params               query.Query
	levels               map[string]string
	byPosition           bool
	fromBottom           bool
}

func (r layerRoute) resolve(values, params query.Query, keepRoute bool) Request {
	a := address{
		asked: service{route: r.route}, keepRoute: keepRoute, set: r.set, style: r.style, format: r.format, params: params,
		levels: r.levels, byPosition: r.byPosition, fromBottom: r.fromBottom,
	}
	if r.wmts {
		a.protocol = GetTile
	}
	for _, v := range values {
		switch v.Key {
		case matrixField:
			a.level = v.Value
		case colField:
			a.col = v.Value
		case rowField:
			a.row = v.Value
		case setField:
			a.set = v.Value
		case styleField:
			a.style = v.Value
		default:
			if params.Has(v.Key) {
				return Request{}
			}
			a.params = a.params.With(v.Key, v.Value)
		}
	}
	// Such a suffix may well mean something to the origin: @2x, or another format.
	if last := a.col + "/" + a.row; strings.Contains(last, "@") || strings.Contains(last, ".") && r.path.Literals[len(r.path.Fields)] == "" {
		return Request{}
	}
	return r.layer.locate(a)
}

func (l *Entry) locate(a address) Request {
	link, z, verdict := l.findLevel(a)
	// In a GetTile these would choose something else than they do in this request.
	if verdict == NotTile || link.ownRoute && a.protocol == GetTile || a.params.Has(otherLayerKeys...) || link.kvp != nil && (a.params.Has(getTileKeys...) || a.params.Get("styles") != "") {
		return Request{}
	}
	var only service
	if l.needsOwnService(link, a) {
		only = a.asked
	}
	p, ok := l.pyramid(link, a.format, a.style, a.params, only)
	if !ok {
		return Request{}
	}
	found := Request{Verdict: verdict, Protocol: a.protocol, Locator: "TILEMATRIX", Pyramid: p}
	if verdict != Found {
		return found
	}
	level := link.Set.matrices[z].level
	col, colVerdict := parseIndex(a.col, level.Cols)
	row, rowVerdict := parseIndex(a.row, level.Rows)
	if a.fromBottom {
		row = level.Rows - 1 - row
	}
	found.Coord, found.Verdict, found.Locator = tile.Coord{X: col, Y: row, Z: z}, max(colVerdict, rowVerdict), "TILEROW"
	if colVerdict > rowVerdict {
		found.Locator = "TILECOL"
	}
	// The extent of a local TMS grid is our estimate.
	if found.Verdict == OutOfRange && a.protocol == PlainHTTP && link.kvp == nil && !link.Set.Grid.CanProject() {
		return Request{}
	}
	return found
}

// needsOwnService reports whether another service might answer a request otherwise than the one that the client asked.
func (l *Entry) needsOwnService(link *Link, a address) bool {
	hasNoPlace := func(p query.Param) bool {
		return !slices.ContainsFunc(l.routes, func(r *route) bool { return r.has(p.Key) })
	}
	fetchedByRoute := a.asked.kvp != nil && link.kvp == nil
	return a.keepRoute || a.style == "" && l.noDefaultStyle || fetchedByRoute && slices.ContainsFunc(a.params, hasNoPlace)
}

func (l *Entry) findLevel(a address) (found *Link, z uint8, verdict Verdict) {
	position, positionVerdict := parseIndex(a.level, maxMatrices)
	for _, link := range l.Links {
		set, id := link.Set, a.level
		switch {
		case set.Name != a.set:
			continue
		case a.byPosition && positionVerdict == Found && int(position) < len(set.listed):
			id = set.listed[position]
		case a.levels != nil && a.levels[id] != "":
			id = a.levels[id]
		case a.byPosition || a.levels != nil:
			return link, 0, max(positionVerdict, OutOfRange)
		}
		if z, known := set.zooms[id]; known {
			return link, z, Found
		}
		if set.lacks(id) {
			found, verdict = link, OutOfRange
		}
	}
	return found, 0, verdict
}

func parseIndex(digits string, count uint32) (uint32, Verdict) {
	n, err := strconv.ParseInt(digits, 10, 64)
	switch {
	case err != nil && !errors.Is(err, strconv.ErrRange):
		return 0, Malformed
	case err != nil || n < 0 || n >= int64(count):
		return 0, OutOfRange
	}
	return uint32(n), Found
}

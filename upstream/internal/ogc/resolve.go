package ogc

import (
	"fmt"
	"iter"
	"slices"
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
	// Found is a tile of its pyramid's grid, which may yet be outside the pyramid's limits.
	Found
)

// Protocol is the kind of request that asked for a tile. It decides the form of an error's answer.
type Protocol uint8

// The protocols.
const (
	PlainHTTP Protocol = iota
	GetTile
	GetMap
)

// Result is what Resolve has found a URL to be.
type Result struct {
	Verdict  Verdict
	Protocol Protocol
	Pyramid  Pyramid
	Coord    tile.Coord
	// Bypass says why the request is not a tile, where more can be said than that. Cause
	// may add a few words, such as a parameter's name, and never holds a parameter's value.
	Bypass bypass.Reason
	Cause  string
}

// notCached is the result for a request that passes through.
func notCached(reason bypass.Reason, cause string) Result {
	return Result{Bypass: reason, Cause: cause}
}

// notCachedFor blames one of a client's parameters.
func notCachedFor(reason bypass.Reason, param string) Result {
	return notCached(reason, fmt.Sprintf("the parameter %.64q", param))
}

func unlistedLayer(name string) Result {
	return Result{Verdict: UnknownLayer, Bypass: bypass.UnknownLayer, Cause: fmt.Sprintf("the layer %.64q", name)}
}

// Resolve says which tile a path and query ask for, or why they are not cached. Both are still escaped.
// The caller has checked that their Place is not Outside.
func (x *Index) Resolve(rawPath, rawQuery string) Result {
	if strings.Contains(rawPath, ";") {
		return notCached(bypass.AmbiguousQuery, "a ; in the path, which may start a session id")
	}
	found := x.resolveAdvertised(rawPath, x.origin.withoutOwnLists(rawQuery))
	if found.Verdict == Found && x.drawsBlank(rawPath, &found) {
		found = Result{}
	}
	if found.isFinal() {
		return found
	}
	unadvertised := x.resolveUnadvertised(rawPath, rawQuery)
	if unadvertised.Verdict != Found && found.Bypass != "" { // the first reason is the more exact
		return found
	}
	return unadvertised
}

// isFinal reports that no other route need be tried: the URL is a tile, or would be if its numbers were in the grid.
func (r *Result) isFinal() bool { return r.Verdict == Found || r.Bypass == bypass.BadAddress }

// drawsBlank reports a tile that is outside its layer's limits at GeoWebCache's gmaps service.
// That draws it blank where the other services refuse it, so they cannot share it.
func (x *Index) drawsBlank(rawPath string, found *Result) bool {
	return x.gwc != nil && !found.Pyramid.Limits.Contains(found.Coord) && percent.Decode(rawPath) == x.gwc.services+"gmaps"
}

// resolveAdvertised reads the URLs whose tiles are known to be those of the documents.
func (x *Index) resolveAdvertised(rawPath, rawQuery string) Result {
	path := percent.Decode(rawPath)
	all, plain := distinctParams(rawQuery)
	if !plain {
		if found := x.resolveLists(rawPath, rawQuery); found.isFinal() {
			return found
		}
		return whyNotPlain(rawQuery)
	}
	if len(contradictions(all, x.origin.params)) > 0 {
		return x.resolveOtherMap(path, all, rawQuery)
	}
	q, _ := all.Beyond(x.origin.params)
	if x.gwc != nil {
		return x.resolveGeoServer(path, q)
	}
	if at := x.getMap[endpointKey(path)]; at != nil && len(contradictions(q, at.fixed)) > 0 {
		return x.resolveOtherMap(path, all, rawQuery)
	}
	return withRepeats(x.resolve(path, q, false), rawQuery)
}

// withRepeats has a tile's fetch repeat the parameters that the client did.
func withRepeats(found Result, rawQuery string) Result {
	if found.Verdict != Found {
		return found
	}
	if ok := found.Pyramid.addRepeats(repeatedParams(rawQuery)); !ok {
		return notCached(bypass.AmbiguousQuery, "the tile's address is given twice")
	}
	return found
}

// resolve reads a decoded path. keepRoute says that a tile must be fetched by the route that the client used.
func (x *Index) resolve(path string, q query.Query, keepRoute bool) Result {
	switch at := endpointKey(path); {
	case x.getTile[at] != nil && q.Is("request", "GetTile"):
		return x.resolveGetTile(x.getTile[at], q, false)
	case x.moreGetTile[at] != nil && q.Is("request", "GetTile"):
		return x.resolveGetTile(x.moreGetTile[at], q, true)
	case x.getMap[at] != nil && q.Is("request", "GetMap"):
		return x.resolveGetMap(x.getMap[at], q)
	}
	var found Result
	x.routes.find(path, func(r layerRoute) bool {
		values, rest, ok := x.matchRoute(r, path, q)
		if !ok {
			return false
		}
		// One service may ignore a parameter that another obeys, but GeoWebCache's two kinds of WMTS are one.
		readsAsKVP := x.gwc != nil && r.wmts
		if read := r.resolve(values, rest, keepRoute || len(rest) > 0 && !readsAsKVP); read.Verdict == Found || read.Bypass != "" {
			found = read
		}
		return found.isFinal()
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

func (x *Index) resolveGetTile(at *kvpEndpoint, q query.Query, keepRoute bool) Result {
	l := x.byName[q.Get("layer")]
	if l == nil {
		return unlistedLayer(q.Get("layer"))
	}
	format, known := l.format(q.Get("format"))
	switch {
	case q.Has("service") && !q.Is("service", "WMTS"):
		return notCachedFor(bypass.NotATile, "SERVICE")
	case q.Has("version") && !q.Is("version", "1.0.0"):
		return notCachedFor(bypass.UnknownVariant, "VERSION")
	// GeoWebCache reads a format's options only in its own spelling of them.
	case !known, x.gwc != nil && format != q.Get("format") && strings.Contains(format, ";"):
		return notCachedFor(bypass.UnknownVariant, "FORMAT")
	}
	a := getTileAddress(q)
	a.asked, a.keepRoute, a.format = service{kvp: at}, keepRoute, format
	return l.locate(a)
}

func getTileAddress(q query.Query) address {
	return address{
		protocol: GetTile, set: q.Get(setField), level: q.Get(matrixField), col: q.Get(colField), row: q.Get(rowField),
		style: q.Get("style"), params: q.Without(getTileKeys...),
	}
}

func (r layerRoute) resolve(values, params query.Query, keepRoute bool) Result {
	if at := slices.IndexFunc(values, func(v query.Param) bool { return r.layer.dimension(v.Key) != nil && params.Has(v.Key) }); at >= 0 {
		return notCachedFor(bypass.AmbiguousQuery, values[at].Key)
	}
	a := r.address(values, params)
	a.keepRoute = keepRoute
	// Such a suffix may well mean something to the origin: @2x, or another format.
	if last := a.col + "/" + a.row; strings.Contains(last, "@") || strings.Contains(last, ".") && r.suffix() == "" {
		return Result{}
	}
	return r.layer.locate(a)
}

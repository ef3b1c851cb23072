package ogc

import (
	"slices"
	"strconv"

	"foretile/internal/bypass"
	"foretile/internal/query"
	"foretile/tile"
)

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

// address reads the values that a URL has for the route's placeholders. params are its further parameters.
func (r *route) address(values, params query.Query) address {
	a := address{
		asked: service{route: r}, set: r.set, style: r.style, format: r.format, params: params,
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
			a.params = a.params.With(v.Key, v.Value)
		}
	}
	return a
}

// locate returns the layer's tile at an address.
func (l *Entry) locate(a address) Result {
	link, coord, fault := l.position(a)
	if link == nil {
		return fault
	}
	if link.ownRoute && a.protocol == GetTile {
		return notCached(bypass.UnknownVariant, unknownLevel)
	}
	for _, p := range a.params {
		// In a GetTile these would choose something else than they do in this request.
		differsInKVP := link.kvp != nil && (p.Is(getTileKeys...) || p.Is("styles") && p.Value != "")
		switch {
		case p.Is("sld", "sld_body"):
			return notCachedFor(bypass.CustomStyle, p.Name)
		case p.Is(otherLayerKeys...), differsInKVP:
			return notCachedFor(bypass.AmbiguousQuery, p.Name)
		}
	}
	var only service
	if l.needsOwnService(link, a) {
		only = a.asked
	}
	p, ok := l.pyramid(link, a.format, a.style, a.params, only)
	switch {
	case ok:
		return Result{Verdict: Found, Protocol: a.protocol, Pyramid: p, Coord: coord}
	case link.kvp != nil && len(contradictions(a.params, link.kvp.fixed)) > 0:
		return notCachedFor(bypass.OtherMap, contradictions(a.params, link.kvp.fixed)[0].Name)
	}
	return notCached(bypass.UnknownVariant, "no URL of the layer has a place for this format, style or dimension")
}

// needsOwnService reports whether another service might answer a request otherwise than the one that the client asked.
func (l *Entry) needsOwnService(link *Link, a address) bool {
	hasNoPlace := func(p query.Param) bool {
		return !slices.ContainsFunc(l.routes, func(r *route) bool { return r.has(p.Key) })
	}
	fetchedByRoute := a.asked.kvp != nil && link.kvp == nil
	return a.keepRoute || a.style == "" && l.noDefaultStyle || fetchedByRoute && slices.ContainsFunc(a.params, hasNoPlace)
}

const unknownLevel = "the layer lists no such grid or level"

// position finds an address in one of the layer's grids. If link is nil, fault says why it is in none.
func (l *Entry) position(a address) (link *Link, at tile.Coord, fault Result) {
	link, z, reason := l.findLevel(a)
	if link == nil {
		return nil, at, notCached(reason, unknownLevel)
	}
	// A matrix of web mercator may be listed smaller than its level, which only limits the layer.
	level, rows := link.Set.Grid.Levels[z], link.Set.matrices[z].level.Rows
	col, isCol := parseIndex(a.col, level.Cols)
	row, isRow := parseIndex(a.row, max(level.Rows, rows))
	if a.fromBottom {
		row, isRow = rows-1-row, isRow && row < rows
	}
	switch {
	case !isCol:
		return nil, at, notCached(bypass.BadAddress, "the grid has no such column")
	case !isRow || row >= level.Rows:
		return nil, at, notCached(bypass.BadAddress, "the grid has no such row")
	}
	return link, tile.Coord{X: col, Y: row, Z: z}, Result{}
}

// findLevel returns nil and a reason if the layer has no such level.
func (l *Entry) findLevel(a address) (_ *Link, z uint8, reason bypass.Reason) {
	reason = bypass.UnknownVariant
	position, isPosition := parseIndex(a.level, maxMatrices)
	for _, link := range l.Links {
		set, id := link.Set, a.level
		switch {
		case set.Name != a.set:
			continue
		case a.byPosition && isPosition && int(position) < len(set.listed):
			id = set.listed[position]
		case a.levels != nil && a.levels[id] != "":
			id = a.levels[id]
		case a.byPosition || a.levels != nil:
			return nil, 0, bypass.BadAddress
		}
		if z, known := set.zooms[id]; known {
			return link, z, ""
		}
		if set.lacks(id) {
			reason = bypass.BadAddress
		}
	}
	return nil, 0, reason
}

// parseIndex reads a whole number below count.
func parseIndex(digits string, count uint32) (uint32, bool) {
	n, err := strconv.ParseInt(digits, 10, 64)
	if err != nil || n < 0 || n >= int64(count) {
		return 0, false
	}
	return uint32(n), true
}

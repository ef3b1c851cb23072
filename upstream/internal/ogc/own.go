package ogc

import (
	"cmp"
	"slices"
	"strings"

	"foretile/internal/query"
	"foretile/tile"
)

// RouteChoice is what a request on the proxy's own routes may ask of a layer.
type RouteChoice struct {
	Offer     *Offer // nil for web mercator, or for the grid of the layer's MapSettings
	Retina    bool
	Extension string
	Query     string
	// Keep says whether a parameter may go to the origin.
	Keep func(query.Param) bool
}

// Choose returns the pyramid for a request on the proxy's own routes, or false if the layer has no such grid, format or scale.
func (x *Index) Choose(l *Entry, choice RouteChoice) (Pyramid, bool) {
	p, ok := x.chosenPyramid(l, choice)
	if !ok || x.gwc != nil {
		return p, ok
	}
	// Only copies of what is forwarded may follow it: a second LAYERS would draw another layer.
	isNotForwarded := func(param query.Param) bool {
		value, forwarded := p.params.Lookup(param.Key)
		return !forwarded || value != param.Value
	}
	repeated := slices.DeleteFunc(repeatedParams(choice.Query), func(copies query.Query) bool { return slices.ContainsFunc(copies, isNotForwarded) })
	ok = p.addRepeats(repeated)
	return p, ok
}

func (x *Index) chosenPyramid(l *Entry, choice RouteChoice) (Pyramid, bool) {
	if choice.Offer == nil && l.wmsAlone != nil && l.wms.mercator != "" {
		l = l.wmsAlone
	}
	q, _ := distinctParams(choice.Query)
	q = q.Without(otherLayerKeys...).Filter(func(p query.Param) bool {
		return !x.origin.params.Has(p.Key) && (choice.Keep == nil || choice.Keep(p))
	})
	format, ok := l.Formats[0], true
	if choice.Extension != "" && format != "" {
		format, ok = l.format(choice.Extension)
	}
	link, hasTiles := l.chosenLink(choice)
	switch {
	case !ok || !hasTiles:
		return Pyramid{}, false
	case link == nil && choice.Retina && (x.wms.servesTiles || !strings.HasPrefix(format, "image/")):
		return Pyramid{}, false
	case link == nil && choice.Offer != nil:
		return x.ownGetMap(l, worldDegrees, format, false, q), true
	case link == nil:
		return x.ownGetMap(l, cmp.Or(l.mapSet, worldMercator), format, choice.Retina, q), true
	}
	var style string
	if l.usesWMTS(link) {
		style, q = cmp.Or(q.Get("style"), q.Get("styles")), q.Without(getTileKeys...).Without("styles")
	}
	q = q.Filter(func(p query.Param) bool { return !l.fixesParam(link, p.Key) })
	if choice.Extension != "" {
		return l.pyramid(link, format, style, q, service{})
	}
	return l.firstPyramid(link, style, q)
}

// fixesParam reports whether the URL that a link's tiles are fetched from gives a parameter a value, which a client may not replace.
func (l *Entry) fixesParam(link *Link, key string) bool {
	if link.kvp != nil && link.kvp.fixed.Has(key) {
		return true
	}
	return slices.ContainsFunc(l.routes, func(r *route) bool { return r.usesMatrixIDs() && slices.Contains(r.keys, key) && !r.has(key) })
}

// chosenLink reports whether the layer has tiles in the chosen grid and scale. Those of a WMS have no link.
func (l *Entry) chosenLink(choice RouteChoice) (*Link, bool) {
	link := l.mercatorLink(tile.WebMercator.TileSize)
	switch {
	case choice.Offer != nil:
		return choice.Offer.link, !choice.Retina
	case link == nil:
		return nil, len(l.Links) == 0 && (l.wms.mercator != "" || l.mapSet != nil)
	case choice.Retina:
		size := 2 * link.Set.Grid.TileSize
		link = l.mercatorLink(size)
		return link, link.Set.Grid.TileSize == size
	}
	return link, true
}

// FetchParams returns the parameters of the pyramid's fetches, secrets included.
func (x *Index) FetchParams(p Pyramid) query.Query {
	_, rawQuery, _ := strings.Cut(p.Address, "?")
	return query.Parse(addMissing(rawQuery, x.origin.params))
}

// Implies reports whether a client's parameter only asks for what the pyramid shows anyway, such as its own layer or format.
func (p *Pyramid) Implies(param query.Param) bool {
	switch l := p.Layers[0]; param.Key {
	case "layer", "layers":
		return param.Value == l.Name
	case "style", "styles":
		return param.Value == p.style
	case "format":
		return strings.EqualFold(param.Value, p.Format) || param.Value == tile.Format(p.Format).Extension()
	case "exceptions":
		return true
	}
	value, keyed := p.params.Lookup(param.Key)
	return keyed && value == param.Value
}

// Default returns a layer's XYZ pyramid or, if it has none, that of its first grid.
func (x *Index) Default(l *Entry) (Pyramid, bool) {
	if p, ok := x.Choose(l, RouteChoice{}); ok {
		return p, true
	}
	for _, link := range l.Links {
		if p, ok := l.Default(link); ok {
			return p, true
		}
	}
	if len(l.Links) > 0 {
		return Pyramid{}, false
	}
	return x.ownGetMap(l, worldDegrees, l.Formats[0], false, nil), true
}

package ogc

import (
	"math"
	"slices"

	"foretile/tile"
)

// mergeWMTS adds the URLs of a second document: MapProxy has one for KVP and one for REST.
func (l *Entry) mergeWMTS(from *Entry) {
	same := slices.EqualFunc(l.Links, from.Links, func(a, b *Link) bool { return a.Set.identity == b.Set.identity })
	if same && slices.Equal(l.Styles, from.Styles) && slices.Equal(l.Formats, from.Formats) && len(l.dimensions) == len(from.dimensions) && len(l.routes) == 0 {
		l.routes = from.routes
	}
}

// mergeTileMap adds a TMS map to the layer. If one of the layer's sets has the same tiles, the map
// becomes another route to those. Otherwise it becomes a grid of its own.
func (l *Entry) mergeTileMap(from *Entry) {
	r := *from.routes[0]
	r.style = l.Styles[0]
	var sameSets []string
	var levels map[string]string
	for _, link := range l.Links {
		if found := l.sameLevels(from, link.Set.Name); found != nil && !link.Unlisted {
			sameSets, levels = appendNew(sameSets, link.Set.Name), found
			if link.Set.Name == r.set {
				sameSets = []string{r.set}
				break
			}
		}
	}
	if len(sameSets) == 1 && slices.Contains(l.Formats, r.format) {
		spec := r.set
		r.set, r.levels, r.style = sameSets[0], levels, ""
		l.routes = append(slices.Clip(l.routes), &r)
		l.addMapProxyTiles(&r, spec)
		return
	}
	r.set = "TMS " + r.set + " " + tile.Format(r.format).Extension()
	for _, link := range from.Links {
		set := *link.Set
		set.Name, set.identity = r.set, "TMS "+set.identity
		l.Links = append(slices.Clip(l.Links), &Link{Set: &set, Limits: link.Limits, ownRoute: true})
	}
	l.Formats, l.routes = appendNew(l.Formats, r.format), append(slices.Clip(l.routes), &r)
}

// sameLevels maps each level of a TMS map to the matrix of the named set that has the
// same tiles. It returns nil unless all have one.
func (l *Entry) sameLevels(tms *Entry, setName string) map[string]string {
	levels := map[string]string{}
	for _, theirs := range tms.Links {
		for _, m := range theirs.Set.matrices {
			for _, ours := range l.Links {
				if ours.Set.Name != setName || ours.Set.crs.code != theirs.Set.crs.code || m.id == "" {
					continue
				}
				if at := slices.IndexFunc(ours.Set.matrices, m.sameTiles); at >= 0 {
					levels[m.id] = ours.Set.matrices[at].id
				}
			}
			if m.id != "" && levels[m.id] == "" {
				return nil
			}
		}
	}
	return levels
}

func (m matrix) sameTiles(other matrix) bool {
	a, b := m.level, other.level
	return m.width == other.width && m.height == other.height && nearly(a.SpanX, b.SpanX) && a.Rows == b.Rows &&
		math.Abs(a.Left-b.Left) < a.SpanX/8 && math.Abs(a.Top-b.Top) < a.SpanY/8
}

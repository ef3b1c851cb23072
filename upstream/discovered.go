package upstream

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"sync/atomic"

	"foretile/internal/percent"
	"foretile/tile"
	"foretile/upstream/internal/discover"
	"foretile/upstream/internal/fetch"
	"foretile/upstream/internal/ogc"
)

// discovered turns what one discovery found into layers and sources.
type discovered struct {
	*discover.View
	scope   *Scope
	version uint64 // of the listing that it was made for
	layers  []*Layer
	pinned  map[*ogc.Entry]*pinnedSources
	// anyDropsExtras says that dropsExtras may hold for some layer.
	anyDropsExtras bool
}

func newDiscovered(scope *Scope, view *discover.View, version uint64) *discovered {
	d := &discovered{View: view, scope: scope, version: version, pinned: map[*ogc.Entry]*pinnedSources{}}
	for _, entry := range view.Entries {
		chosen := d.withSettings(entry)
		d.pinned[entry] = new(pinnedSources)
		d.pinned[chosen] = d.pinned[entry]
		d.layers = append(d.layers, d.layer(chosen))
	}
	d.anyDropsExtras = slices.ContainsFunc(view.Entries, d.dropsExtras)
	return d
}

// source returns the source for a pyramid, which it builds the first time. Pyramids with one Variant share tiles, but get
// separate sources if their addresses differ: an address that the origin rejects must not be used for the others.
func (d *discovered) source(p ogc.Pyramid) *Source {
	if pinned := d.pinned[p.Layers[0]]; pinned != nil && len(p.Layers) == 1 && p.IsListed() {
		if source := pinned.get(&p, func() *Source { return d.build(p, fetch.Listed) }); source != nil {
			return source
		}
	}
	key := strconv.FormatUint(d.version, 10) + " " + percent.Encode(p.Layers[0].Name) + " " + strconv.FormatBool(p.OwnRoute) + " " + p.Variant + "\n" + p.Address
	return d.scope.variant(key, func() *Source {
		if p.IsListed() {
			return d.build(p, fetch.Listed)
		}
		return d.build(p, fetch.Unlisted)
	})
}

func (d *discovered) build(p ogc.Pyramid, choice fetch.Choice) *Source {
	set := tile.Set{Layer: d.scope.fullName(p.Layers[0].Name), Grid: p.Grid, Limits: p.Limits}
	allowed := d.allowedTiles(p)
	if allowed != nil {
		set.Limits = ogc.Intersect(set.Limits, allowed)
	}
	settings := d.settingsOf(p.Layers[0].Name)
	var parts []Part
	for _, part := range d.Index.WithMembers(p.Layers)[1:] {
		theirs := d.settingsOf(part)
		parts = append(parts, Part{Layer: d.scope.fullName(part), Auth: theirs.Auth})
		settings = stricter(settings, theirs)
	}
	wholeURL := d.Origin.URL
	if d.TileRoot != "" || p.Anonymous { // another host gets none of the origin's credentials either
		public := *settings
		public.Headers = maps.Clone(settings.Headers)
		maps.DeleteFunc(public.Headers, func(name, _ string) bool { return !onlyIdentifiesCaller(name) })
		root := cmp.Or(d.TileRoot, d.Origin.Root)
		settings = &public
		wholeURL = func(path, query string) string { return d.Origin.PublicURL(root, path, query) }
	}
	source := newSource(set, tile.Format(p.Format), settings, p.Variant, d.Origin.Fingerprint()+d.TileRoot)
	source.Parts, source.allowed = parts, allowed
	if p.Unadvertised {
		source.gaveTile = new(atomic.Bool)
		source.mayNotBeTiles = p.Anonymous && !p.IsPlaced()
	}
	address := p.BoxURLs(wholeURL)
	if m := d.metatilesOf(&p, address); m != nil {
		source.useMetatiles(d.scope.client, m, choice, d.Origin.Scrub)
	} else {
		source.useHTTP(d.scope.client, address, choice, d.Origin.Scrub)
	}
	d.separateSingleTiles(source, &p)
	if d.Index.VariesByAccept(p.Layers[0]) {
		source.assumeVary()
	}
	return source
}

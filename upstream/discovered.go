package upstream

import (
	"cmp"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"sync/atomic"

	"foretile/config"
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

func (d *discovered) settingsOf(layer string) *config.LayerSettings {
	return cmp.Or(d.Config.Discovered[layer], d.Config.Discovered[d.Index.OtherName(layer)], &d.Config.Defaults)
}

// dropsExtras reports a layer with params: []. A list of names drops nothing from the origin's own URLs,
// where a client relies on all that the origin obeys: a filter left out would give it the wrong tile.
func (d *discovered) dropsExtras(l *ogc.Entry) bool {
	settings := d.settingsOf(l.Name)
	return settings.HasParams() && len(settings.Params) == 0
}

// guardsOthers reports whether any layer has an auth that none of the given ones has.
func (d *discovered) guardsOthers(layers []*ogc.Entry) bool {
	isOther := func(auth *config.Auth) bool {
		return auth != nil && !slices.ContainsFunc(layers, func(l *ogc.Entry) bool { return reflect.DeepEqual(d.settingsOf(l.Name).Auth, auth) })
	}
	for _, settings := range d.Config.Discovered {
		if isOther(settings.Auth) {
			return true
		}
	}
	return isOther(d.Config.Defaults.Auth)
}

// source tells pyramids apart by their address too. Spellings that share tiles may be fetched
// differently, and one that the origin rejects must not be used for the others.
func (d *discovered) source(p ogc.Pyramid) *Source {
	if usual := d.pinned[p.Layers[0]]; usual != nil && len(p.Layers) == 1 && p.IsListed() {
		if source := usual.get(&p, func() *Source { return d.build(p, fetch.Listed) }); source != nil {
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

// canShare reports whether one fetch suits the settings of all the layers that a request names.
func (d *discovered) canShare(p ogc.Pyramid) bool {
	first := d.settingsOf(p.Layers[0].Name)
	return !slices.ContainsFunc(p.Layers[1:], func(l *ogc.Entry) bool { return !maps.Equal(d.settingsOf(l.Name).Headers, first.Headers) })
}

func (d *discovered) build(p ogc.Pyramid, choice fetch.Choice) *Source {
	set := tile.Set{Layer: d.scope.fullName(p.Layers[0].Name), Grid: p.Grid, Limits: p.Limits}
	allowed := d.allowedTiles(p)
	if allowed != nil {
		set.Limits = ogc.Intersect(set.Limits, allowed)
	}
	settings, at := d.settingsOf(p.Layers[0].Name), d.Origin.URL
	var parts []Part
	for _, part := range d.Index.WithMembers(p.Layers)[1:] {
		theirs := d.settingsOf(part)
		parts, settings = append(parts, Part{Layer: d.scope.fullName(part), Auth: theirs.Auth}), stricter(settings, theirs)
	}
	if d.TileRoot != "" || p.Anonymous { // another host gets none of the origin's credentials either
		public := *settings
		public.Headers = maps.Clone(settings.Headers)
		maps.DeleteFunc(public.Headers, func(name, _ string) bool { return !onlyIdentifiesCaller(name) })
		root := cmp.Or(d.TileRoot, d.Origin.Root)
		settings, at = &public, func(path, query string) string { return d.Origin.PublicURL(root, path, query) }
	}
	source := newSource(set, tile.Format(p.Format), settings, p.Variant, d.Origin.Fingerprint()+d.TileRoot)
	source.Parts, source.allowed = parts, allowed
	if p.Unadvertised {
		source.gaveTile, source.mayNotBeTiles = new(atomic.Bool), p.Anonymous && !p.IsPlaced()
	}
	address := p.BoxURLs(at)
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

// allowedTiles returns the limits that the config sets for a pyramid's layers, or nil if it sets none.
func (d *discovered) allowedTiles(p ogc.Pyramid) (allowed tile.Limits) {
	for _, l := range p.Layers {
		own := d.settingsOf(l.Name)
		if own.Bounds == tile.World && own.MinZoom == 0 && own.MaxZoom >= tile.MaxZoom {
			continue
		}
		limits := p.Grid.Limits(own.Bounds, own.MinZoom, own.MaxZoom)
		if allowed != nil {
			limits = ogc.Intersect(allowed, limits)
		}
		allowed = limits
	}
	return allowed
}

// stricter returns the settings for a's tiles when they show b too: they last no longer than either's.
func stricter(a, b *config.LayerSettings) *config.LayerSettings {
	if a == b {
		return a
	}
	both := *a
	both.Stale, both.NegativeTTL, both.BrowserTTL = min(a.Stale, b.Stale), min(a.NegativeTTL, b.NegativeTTL), min(a.BrowserTTL, b.BrowserTTL)
	both.IgnoreNoStore, both.TTL = a.IgnoreNoStore && b.IgnoreNoStore, nil
	for z := range uint8(tile.MaxZoom + 1) {
		ttl, configured := a.TTLAt(z)
		if theirs, has := b.TTLAt(z); has && (!configured || theirs < ttl) {
			ttl, configured = theirs, true
		}
		if configured {
			both.TTL = append(both.TTL, config.ZoomTTL{MinZoom: z, MaxZoom: z, TTL: ttl})
		}
	}
	if b.Prefetch != nil && !*b.Prefetch {
		both.Prefetch = b.Prefetch
	}
	return &both
}

package upstream

import (
	"cmp"
	"maps"
	"slices"
	"strconv"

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
}

func newDiscovered(scope *Scope, view *discover.View, version uint64) *discovered {
	d := &discovered{View: view, scope: scope, version: version}
	for _, entry := range view.Entries {
		d.layers = append(d.layers, d.layer(entry))
	}
	return d
}

func (d *discovered) settingsOf(layer string) *config.LayerSettings {
	return cmp.Or(d.Config.Discovered[layer], &d.Config.Defaults)
}

// source tells pyramids apart by their address too. Spellings that share tiles may be fetched
// differently, and one that the origin rejects must not be used for the others.
func (d *discovered) source(p ogc.Pyramid) *Source {
	key := strconv.FormatUint(d.version, 10) + " " + percent.Encode(p.Layers[0].Name) + " " + p.Variant + "\n" + p.Address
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
	for _, l := range p.Layers {
		if own := d.settingsOf(l.Name); own.Bounds != tile.World || own.MinZoom > 0 || own.MaxZoom < tile.MaxZoom {
			set.Limits = ogc.Narrow(set.Limits, p.Grid.Limits(own.Bounds, own.MinZoom, own.MaxZoom))
		}
	}
	settings, at := d.settingsOf(p.Layers[0].Name), d.Origin.URL
	var parts []Part
	for _, part := range d.Index.Drawn(p.Layers)[1:] {
		theirs := d.settingsOf(part)
		parts, settings = append(parts, Part{Layer: d.scope.fullName(part), Auth: theirs.Auth}), stricter(settings, theirs)
	}
	if d.TileRoot != "" { // another host, which gets none of the origin's credentials
		public := *settings
		public.Headers = maps.Clone(settings.Headers)
		maps.DeleteFunc(public.Headers, func(name, _ string) bool { return !namesOnlyTheCaller(name) })
		settings, at = &public, func(path, query string) string { return d.Origin.PublicURL(d.TileRoot, path, query) }
	}
	source := newSource(set, tile.Format(p.Format), settings, p.Variant, d.Origin.Fingerprint()+d.TileRoot)
	source.Parts = parts
	return source.overHTTP(d.scope.client, p.URLs(at), choice, d.Origin.Scrub)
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

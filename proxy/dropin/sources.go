package dropin

import (
	"maps"
	"slices"
	"sync"

	"foretile/config"
	"foretile/proxy/catalog"
	"foretile/tile"
	"foretile/upstream"
	"foretile/upstream/ogc"
)

const (
	// maxSourceBytes bounds the sources that are remembered for variants that clients choose.
	// Forgetting one loses no tile, since its ID is computed.
	maxSourceBytes = 16 << 20
	sourceOverhead = 4 << 10
)

// sources turns pyramids into what the cache fetches.
type sources struct {
	origin *ogc.Origin
	client *upstream.Client
	cfg    *config.Config
	index  *ogc.Index
	// elsewhere is the root at which tiles are fetched, if it is not the origin's.
	elsewhere string

	mu    sync.Mutex
	known map[sourceKey]*upstream.Source
	bytes int
}

// sourceKey has the address because spellings that share tiles may be fetched differently,
// and one that the origin rejects must not be used for the others.
type sourceKey struct{ layer, variant, address string }

func (s *sources) get(p ogc.Pyramid) *upstream.Source {
	key := sourceKey{p.Layers[0].Name, p.Variant, p.Address}
	s.mu.Lock()
	defer s.mu.Unlock()
	source := s.known[key]
	if source == nil {
		if s.known == nil || s.bytes > maxSourceBytes {
			s.known, s.bytes = map[sourceKey]*upstream.Source{}, 0
		}
		source = s.build(p)
		s.known[key] = source
		s.bytes += sourceOverhead + len(p.Variant) + len(p.Address) + 32*len(source.Parts)
	}
	return source
}

// canShare reports whether one fetch suits the settings of all the layers that a request names.
func (s *sources) canShare(p ogc.Pyramid) bool {
	first := settingsOf(s.cfg, p.Layers[0].Name)
	return !slices.ContainsFunc(p.Layers[1:], func(l *ogc.Layer) bool { return !maps.Equal(settingsOf(s.cfg, l.Name).Headers, first.Headers) })
}

func (s *sources) build(p ogc.Pyramid) *upstream.Source {
	name := p.Layers[0].Name
	settings, limits := settingsOf(s.cfg, name), p.Limits
	for _, l := range p.Layers {
		if own := settingsOf(s.cfg, l.Name); own.Bounds != tile.World || own.MinZoom > 0 || own.MaxZoom < tile.MaxZoom {
			limits = ogc.Narrow(limits, p.Grid.Limits(own.Bounds, own.MinZoom, own.MaxZoom))
		}
	}
	var parts []upstream.Part
	for _, part := range s.index.Drawn(p.Layers)[1:] {
		theirs := settingsOf(s.cfg, part)
		parts, settings = append(parts, upstream.Part{Layer: part, Auth: theirs.Auth}), stricter(settings, theirs)
	}
	address := func(c tile.Coord) string { return s.origin.URL(p.Locate(c)) }
	if s.elsewhere != "" {
		settings, address = withoutSecrets(settings), func(c tile.Coord) string {
			path, query := p.Locate(c)
			return s.origin.PublicURL(s.elsewhere, path, query)
		}
	}
	source := catalog.NewSource(s.client, catalog.Spec{
		Layer: name, Settings: settings, Variant: p.Variant, Fingerprint: s.origin.Fingerprint() + s.elsewhere,
		Grid: p.Grid, Limits: limits, Format: p.Format, URL: address,
	})
	source.Parts = parts
	return source
}

// settingsOf is for a discovered layer, which takes nothing from a template layer of the same name.
func settingsOf(cfg *config.Config, name string) *config.Layer {
	if settings := cfg.Layer(name); settings.URL == "" {
		return settings
	}
	return &cfg.Defaults
}

// stricter returns the settings for a's tiles when they show b too: they last no longer than either's.
func stricter(a, b *config.Layer) *config.Layer {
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

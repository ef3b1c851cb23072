package upstream

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"foretile/config"
	"foretile/internal/query"
	"foretile/tile"
	"foretile/upstream/internal/ogc"
)

// withSettings returns an entry as the proxy's own routes are to ask for it.
func (d *discovered) withSettings(entry *ogc.Entry) *ogc.Entry {
	settings := d.settingsOf(entry.Name)
	chosen, err := d.Index.WithSettings(entry, mapSettings(settings))
	if err != nil {
		d.scope.catalog.options.Log.Warn("a layer's setting is not used", "layer", d.scope.fullName(entry.Name), "cause", err)
	}
	return chosen
}

// SettingProblems describes each setting of a discovered layer that the site cannot obey.
func (s *Site) SettingProblems() (problems []string) {
	d := s.scope.current.Load().discovered
	for _, entry := range d.Entries {
		if _, err := d.Index.WithSettings(entry, mapSettings(d.settingsOf(entry.Name))); err != nil {
			problems = append(problems, fmt.Sprintf("layer %s: %v", s.scope.fullName(entry.Name), err))
		}
	}
	return problems
}

func mapSettings(settings *config.LayerSettings) ogc.MapSettings {
	chosen := ogc.MapSettings{Format: settings.WrittenFormat()}
	if settings.Grid != nil {
		chosen.Grid = settings.MatrixSet().Grid
	}
	for _, name := range slices.Sorted(maps.Keys(settings.GetMap)) {
		chosen.Params = append(chosen.Params, query.New(name, settings.GetMap[name]))
	}
	if settings.Transparent != nil {
		chosen.Params = chosen.Params.With("TRANSPARENT", strings.ToUpper(strconv.FormatBool(*settings.Transparent)))
	}
	return chosen
}

func (d *discovered) settingsOf(layer string) *config.LayerSettings {
	return cmp.Or(d.Config.Discovered[layer], d.Config.Discovered[d.Index.OtherName(layer)], &d.Config.Defaults)
}

// dropsExtras reports a layer with params: []. A list of names drops nothing from the origin's own URLs,
// where a client relies on all that the origin obeys: a filter left out would give it the wrong tile.
func (d *discovered) dropsExtras(l *ogc.Entry) bool {
	settings := d.settingsOf(l.Name)
	return settings.Params != nil && len(settings.Params) == 0
}

// guardsOthers reports whether credentials that open the given layers may fail to open some other.
func (d *discovered) guardsOthers(layers []*ogc.Entry) bool {
	isStricter := func(auth *config.Auth) bool {
		if auth == nil {
			return false
		}
		isShared := slices.ContainsFunc(layers, func(l *ogc.Entry) bool { return reflect.DeepEqual(d.settingsOf(l.Name).Auth, auth) })
		return !isShared || auth.JWT.IsSet() || auth.URL != "" // a token or a service may open one layer alone
	}
	for _, settings := range d.Config.Discovered {
		isGiven := slices.ContainsFunc(layers, func(l *ogc.Entry) bool { return d.settingsOf(l.Name) == settings })
		if !isGiven && isStricter(settings.Auth) {
			return true
		}
	}
	return isStricter(d.Config.Defaults.Auth)
}

// canShare reports whether one fetch suits the settings of all the layers that a request names.
func (d *discovered) canShare(p ogc.Pyramid) bool {
	first := d.settingsOf(p.Layers[0].Name)
	return !slices.ContainsFunc(p.Layers[1:], func(l *ogc.Entry) bool { return !maps.Equal(d.settingsOf(l.Name).Headers, first.Headers) })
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

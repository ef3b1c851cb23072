package upstream

import (
	"fmt"
	"maps"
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

// metatilesOf returns nil for a pyramid whose tiles are fetched one by one. Unless the settings say otherwise,
// only the proxy's own routes have metatiles: a client of the origin's own GetMap URLs expects the origin's pixels.
func (d *discovered) metatilesOf(p *ogc.Pyramid, url tileURL) *metatiles {
	settings := d.settingsOf(p.Layers[0].Name)
	size, gutter := settings.Block()
	byDefault := p.OwnRoute && p.SuitsMetatiles()
	disagrees := func(l *ogc.Entry) bool {
		theirs := d.settingsOf(l.Name)
		theirSize, theirGutter := theirs.Block()
		return !theirs.SetsBlock() && !byDefault || theirSize != size || theirGutter != gutter
	}
	if !p.CanBeCut() || slices.ContainsFunc(p.Layers, disagrees) {
		return nil
	}
	if p.Retina {
		gutter *= 2
	}
	return newMetatiles(url, p.Grid, tile.Format(p.Format), size, gutter, p.MaxPixels())
}

// separateSingleTiles keeps the proxy's own routes from serving tiles that the origin's own GetMap URLs fetch one by one,
// whose labels are cut. The first release stored both kinds under one ID, which the own routes still read as their former ID.
// So nothing may be written under an ID that they read. Call it once the source has its origin.
func (d *discovered) separateSingleTiles(source *Source, p *ogc.Pyramid) {
	if d.settingsOf(p.Layers[0].Name).SetsBlock() || !p.SuitsMetatiles() { // both kinds of URL have the same tiles
		return
	}
	switch isPlain := d.Index.IsPlainMap(p); {
	case isPlain && !p.OwnRoute: // the release shared these with its own routes
		source.replaceID("one by one")
	case !isPlain && p.OwnRoute: // the release's own routes had no such tiles
		source.formerID = tile.SetID{}
	}
}

package upstream

import (
	"slices"

	"foretile/internal/bypass"
	"foretile/internal/getmap"
	"foretile/upstream/internal/ogc"
)

// An UntiledMap is a GetMap at a site's own URL whose box is no tile, of layers that have assemble.
type UntiledMap struct {
	asked *ogc.Untiled
	d     *discovered
}

// Untiled is for a URL that Match has found to be off the grid or too large. It returns nil if that is no UntiledMap.
func (s *Site) Untiled(path, query string) *UntiledMap {
	d := s.scope.current.Load().discovered
	asked := d.Index.Untiled(path, query)
	if asked == nil || slices.ContainsFunc(asked.Layers, func(l *ogc.Entry) bool { return !d.settingsOf(l.Name).Assemble }) {
		return nil
	}
	return &UntiledMap{asked, d}
}

// Sources returns the tiles that show all the map's layers, in each grid that has its coordinate system.
// If there are none, it says why, as Match does. With Retina, a tile has twice the pixels that its grid says.
func (u *UntiledMap) Sources(choice getmap.Choice) (sources []*Source, reason bypass.Reason, cause string) {
	d, entries := u.d, u.asked.Layers
	for _, entry := range entries {
		if hasElevation(&entry.Metadata, "") {
			return nil, bypass.UnusableTiles, "the layer has elevation tiles"
		}
	}
	first, _ := d.Index.WithSettings(entries[0], mapSettings(d.settingsOf(entries[0].Name))) // discovery has logged any error
	dropsExtras := !slices.ContainsFunc(entries, func(l *ogc.Entry) bool { return !d.dropsExtras(l) })
	pyramids, fault := u.asked.Pyramids(first, choice, dropsExtras)
	for _, p := range pyramids {
		if !d.canShare(p) {
			return nil, bypass.MixedHeaders, ""
		}
		sources = append(sources, d.source(p))
	}
	return sources, fault.Bypass, fault.Cause
}

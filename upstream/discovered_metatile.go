package upstream

import (
	"slices"

	"foretile/tile"
	"foretile/upstream/internal/ogc"
)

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

// separateSingleTiles keeps tiles that are fetched one by one, whose labels are cut at their edges, away from the proxy's own routes.
//
// The first release stored the tiles of the origin's GetMap URLs and of the own routes under one ID. The own routes
// still read that as their former ID, so nothing may now be written under it. Call this once the source has its origin.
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

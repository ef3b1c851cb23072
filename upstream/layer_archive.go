package upstream

import (
	"cmp"

	"foretile/tile"
	"foretile/upstream/internal/archive"
	"foretile/upstream/internal/ogc"
)

// unopenedArchive stands in for the description of an archive that has never been read. Its keys differ from those of every real version.
var unopenedArchive = &archive.Description{MaxZoom: tile.MaxZoom, Bounds: tile.World}

// archiveLayer returns the layer for the latest version of one of a listing's archives.
func (s *Scope) archiveLayer(name string, l *listing) *Layer {
	a, settings := l.archives[name], l.config.Archives[name]
	d := cmp.Or(a.Description(), unopenedArchive)
	grid := tile.WebMercator.WithTileSize(cmp.Or(settings.TileSize, d.TileSize, tile.WebMercator.TileSize))
	// Writers do not keep to the bounds that they state, so those only guide clients, prefetch and seed.
	allowed := grid.Limits(settings.Bounds, max(settings.MinZoom, d.MinZoom), min(settings.MaxZoom, d.MaxZoom))
	set := tile.Set{Layer: s.fullName(name), Grid: grid, Limits: ogc.Intersect(allowed, grid.Limits(d.Bounds, 0, d.MaxZoom))}
	layer := s.configuredLayer(settings, d.Format.Extension(), false, nil, l.version, func(bool, string) *Source {
		source := newSource(set, d.Format, settings, "?", "archive "+d.Version)
		source.allowed = allowed
		source.setOrigin(s.client, a.Host(), &archiveOrigin{scope: s, layer: name, archive: a, version: d, limits: set.Limits})
		return source
	})
	layer.Metadata = tile.Metadata{
		Name: name, Title: cmp.Or(d.Title, layer.Title), Attribution: cmp.Or(settings.Attribution, d.Attribution),
		Bounds: narrowBounds(d.Bounds, settings.Bounds), TileJSON: d.TileJSON,
	}
	return layer
}

// narrowBounds returns what two boxes share. If that is nothing, or one crosses the antimeridian, it goes by the chosen one.
func narrowBounds(stated, chosen tile.Box) tile.Box {
	shared := tile.Box{
		West: max(stated.West, chosen.West), South: max(stated.South, chosen.South), East: min(stated.East, chosen.East), North: min(stated.North, chosen.North),
	}
	switch {
	case chosen == tile.World:
		return stated
	case stated.West > stated.East, shared.West >= shared.East, shared.South >= shared.North:
		return chosen
	}
	return shared
}

// Unready returns an error while the layer's archive has never been opened, so that its format and bounds are unknown. Otherwise it returns nil.
func (l *Layer) Unready() *Error {
	if o, isArchive := l.Default.origin.(*archiveOrigin); isArchive && o.version == unopenedArchive {
		return o.archive.Unavailable()
	}
	return nil
}

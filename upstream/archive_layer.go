package upstream

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"foretile/tile"
	"foretile/upstream/internal/archive"
	"foretile/upstream/internal/ogc"
)

// archiveLifetime can be long, because a new version of an archive has new keys.
const archiveLifetime = 30 * 24 * time.Hour

// unopenedArchive stands in for the description of an archive that has never been read. No version has its keys.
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
		source.setOrigin(s.client, a.Host(), &archiveOrigin{s, name, a, d, set.Limits})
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

// Unready says why nothing is known yet of a layer, which is so while its archive has never been opened. Otherwise it returns nil.
func (l *Layer) Unready() *Error {
	if o, isArchive := l.Default.origin.(*archiveOrigin); isArchive && o.version == unopenedArchive {
		return o.archive.Unavailable()
	}
	return nil
}

// Serves reports whether a client of the proxy's own routes may ask for a tile. An archive may hold some outside its Limits.
func (s *Source) Serves(at tile.Coord) bool {
	if s.Limits.Contains(at) {
		return true
	}
	_, isArchive := s.origin.(*archiveOrigin)
	return isArchive && s.allowed.Contains(at)
}

// archiveOrigin gives the tiles of one version of an archive.
type archiveOrigin struct {
	scope   *Scope
	layer   string
	archive *archive.Archive
	version *archive.Description
	limits  tile.Limits
}

// fetch may find that a newer version has taken over since the request was routed. It then gives
// that one's tile, which must not be stored under this version's key.
func (o *archiveOrigin) fetch(ctx context.Context, request Request) (Fetched, error) {
	at := request.Tiles[0]
	t, from, err := o.archive.Read(ctx, at)
	if successor := o.scope.current.Load().archives[o.layer]; errors.Is(err, archive.ErrClosed) && successor != nil { // by a reload
		t, from, err = successor.Read(ctx, at)
	}
	if err != nil {
		return Fetched{}, err
	}
	if t == nil {
		// For a picture, a 404 has MapLibre show the level above. For features, a 204 is the usual way to say that there are none.
		t = &tile.Tile{Status: http.StatusNotFound}
		if from.HasFeatures() && o.limits.Contains(at) {
			t.Status = http.StatusNoContent
		}
	}
	block := Fetched{Block: Block{Tiles: map[tile.Coord]*tile.Tile{at: t}}}
	if from.Version != o.version.Version {
		block.NotStored = NoStore
	}
	if !from.Unversioned {
		block.MaxAge = new(archiveLifetime)
		block.rules.MaxAge = block.MaxAge // for a missing tile too
	}
	return block, nil
}

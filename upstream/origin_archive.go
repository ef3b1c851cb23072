package upstream

import (
	"context"
	"errors"
	"net/http"
	"time"

	"foretile/tile"
	"foretile/upstream/internal/archive"
)

// archiveLifetime can be long, because a new version of an archive has new keys.
const archiveLifetime = 30 * 24 * time.Hour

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

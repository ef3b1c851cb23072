package seed

import (
	"context"
	"errors"

	"foretile/tile"
	"foretile/upstream"
)

// Cache is the read path, used on no client's behalf.
type Cache interface {
	// Fresh returns a fresh tile from any tier, or nil. former says that a persistent tier has it only under Source.FormerKey.
	Fresh(context.Context, *upstream.Source, tile.Coord) (_ *tile.Tile, former bool)
	// Peek returns the tile that a client would be sent without a fetch, or nil. It changes no tier and no ranking.
	Peek(context.Context, *upstream.Source, tile.Coord) (_ *tile.Tile, fresh bool)
	// Render gets a fresh tile, with the rest of its block if that takes a fetch. It may call answered, once the origin
	// has done its part and while the block is still being cut. Cancelling ctx drops a fetch that has not been sent.
	Render(ctx context.Context, src *upstream.Source, at tile.Coord, answered func()) (Rendered, error)
}

// Rendered says what it took to get a fresh tile.
type Rendered struct {
	// Tiles lacks any that came stale or purged from another's search. The caller then asks again for those.
	Tiles map[tile.Coord]*tile.Tile
	// Fetched says that the origin was asked, and Shared that someone else had asked it already.
	Fetched, Shared bool
	// NotStored is set if the origin's answer could not be kept.
	NotStored upstream.Reason
}

// Tiers are the persistent tiers: the disk and Redis. In a cache that has neither, memory stands in.
type Tiers interface {
	// Persist waits until each persistent tier has a tile or has failed to take it. It gives err if
	// none has the tile, and missed if only one of two does.
	Persist(context.Context, tile.Key, *tile.Tile) (missed, err error)
	// Missing returns those of some tiles that no persistent tier has. It may change the slice.
	Missing(context.Context, []tile.Key) []tile.Key
	// Capacity is how many bytes of tiles the persistent tiers can keep.
	Capacity() int64
}

// TileError is an error that is the tile's own, so that neither waiting for a tier nor another attempt would help.
type TileError struct{ Err error }

func (e TileError) Error() string { return e.Err.Error() }

func isTileError(err error) bool {
	_, is := errors.AsType[TileError](err)
	return is
}

package seed

import (
	"context"

	"foretile/tile"
	"foretile/upstream"
)

// Cache is the read path, used on no client's behalf.
type Cache interface {
	// Fresh returns a fresh tile from any tier, or nil. former says that a lasting tier has it only under Source.FormerKey.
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

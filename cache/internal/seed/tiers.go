package seed

import (
	"context"
	"errors"

	"foretile/tile"
)

// Tiers are the lasting tiers: the disk and Redis. In a cache that has neither, memory stands in.
type Tiers interface {
	// Keep waits until each lasting tier has a tile or has failed to take it. It gives err if
	// none has the tile, and missed if only one of two does.
	Keep(context.Context, tile.Key, *tile.Tile) (missed, err error)
	// Missing returns those of some tiles that no lasting tier has. It may change the slice.
	Missing(context.Context, []tile.Key) []tile.Key
	// Capacity is how many bytes of tiles the lasting tiers can keep.
	Capacity() int64
}

// TileError is an error that is the tile's own, so that neither waiting for a tier nor another attempt would help.
type TileError struct{ Err error }

func (e TileError) Error() string { return e.Err.Error() }

func isTileError(err error) bool {
	_, is := errors.AsType[TileError](err)
	return is
}

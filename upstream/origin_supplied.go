package upstream

import (
	"context"
	"fmt"
	"runtime/debug"
	"slices"

	"foretile/tile"
	"foretile/upstream/internal/fetch"
)

// suppliedOrigin puts the tiles of a program's origin through the same checks as those from an HTTP server.
type suppliedOrigin struct {
	Supplied
	client *fetch.Client
	query  string
}

func (o suppliedOrigin) fetch(ctx context.Context, request Request) (block Fetched, err error) {
	defer func() { // this runs on the cache's goroutine, where a panic would end the process
		if fault := recover(); fault != nil {
			err = fmt.Errorf("panic: %v\n%s", fault, debug.Stack())
		}
	}()
	given, err := o.Origin.Fetch(ctx, Request{Tiles: slices.Clone(request.Tiles), Query: o.query, Stale: request.Stale, Started: request.Started})
	if err != nil {
		return Fetched{}, err
	}
	block.Tiles, block.MaxAge = map[tile.Coord]*tile.Tile{}, given.MaxAge
	if given.NotStored != "" { // its own words would go into a header and a metric's label
		block.NotStored = NoStore
	}
	for _, at := range request.Tiles {
		if block.Tiles[at], err = o.client.Inspect(ctx, given.Tiles[at], o.Format); err != nil {
			return Fetched{}, err
		}
	}
	return block, nil
}

package export

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"

	"foretile/internal/budget"
	"foretile/internal/tilestream"
	"foretile/internal/wait"
	"foretile/tile"
)

const (
	// Workers run ahead of the stream by at most maxQueuedGroups, and start no group while maxHeldBytes wait to be sent.
	maxQueuedGroups = 256
	maxHeldBytes    = 4 << 20
)

// A group is the chosen tiles of one block.
type group struct {
	places []tile.Coord
	// The rest is set before done is closed. tiles is nil if the export has failed.
	tiles []tilestream.Tile
	bytes int64
	done  chan struct{}
}

// room counts the bodies that wait to be sent.
type room struct {
	budget *budget.Budget
	held   atomic.Int64
	freed  chan struct{}
}

func (r *room) take(bytes int64) {
	r.held.Add(bytes)
	r.budget.Account(int(bytes))
}

func (r *room) give(bytes int64) {
	r.take(-bytes)
	wait.Wake(r.freed)
}

// await is for one goroutine. It reports false if ctx ends first.
func (r *room) await(ctx context.Context) bool {
	for r.held.Load() >= maxHeldBytes && ctx.Err() == nil {
		select {
		case <-r.freed:
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

// gather hands the groups to the workers and the queue. Every group in the queue gets done.
func (x *Export) gather() {
	var workers sync.WaitGroup
	work := make(chan *group)
	for range x.concurrency {
		workers.Go(func() {
			for g := range work {
				x.finish(g)
			}
		})
	}
	for places := range blocks(x.Plan, x.Source.BlockSize()) {
		if !x.room.await(x.ctx) {
			break
		}
		g := &group{places: places, done: make(chan struct{})}
		select {
		case x.queue <- g:
			work <- g
		case <-x.ctx.Done():
		}
	}
	close(work)
	close(x.queue)
	workers.Wait()
}

func (x *Export) finish(g *group) {
	defer close(g.done)
	tiles, err := x.find(g.places)
	if err != nil {
		x.abort(err)
		return
	}
	for i := range tiles {
		g.bytes += int64(len(tiles[i].Body))
	}
	g.tiles = tiles
	x.room.take(g.bytes)
}

// find gets the tiles of a group from the cache, and from the origin if any is missing or stale.
func (x *Export) find(places []tile.Coord) ([]tilestream.Tile, error) {
	tiles := make([]tilestream.Tile, len(places))
	settled := make([]bool, len(places))
	for i, at := range places {
		if settled[i] {
			continue
		}
		switch stored, fresh := x.cache.Stored(x.ctx, x.Source, at); {
		case x.ctx.Err() != nil: // a tier may have given up, which is not the same as lacking the tile
			return nil, context.Cause(x.ctx)
		case fresh:
			tiles[i] = record(at, stored, 0)
			continue
		case x.cachedOnly && stored != nil:
			tiles[i] = record(at, stored, tilestream.Stale)
			continue
		case x.cachedOnly:
			tiles[i] = tilestream.Tile{Z: at.Z, X: at.X, Y: at.Y, Flags: tilestream.NotCached}
			continue
		}
		loaded, fetched, err := x.origin.load(x.ctx, at)
		if err != nil {
			return nil, fmt.Errorf("the tile %s could not be fetched: %w", at, err)
		}
		var flags tilestream.Flags
		if fetched {
			flags = tilestream.Fetched
		}
		// Those that were cached are replaced too, so that labels which cross their edges match.
		for place, t := range loaded {
			if n := slices.Index(places, place); n >= 0 {
				tiles[n], settled[n] = record(place, t, flags), true
			}
		}
	}
	return tiles, nil
}

func record(at tile.Coord, t *tile.Tile, flags tilestream.Flags) tilestream.Tile {
	sent := tilestream.Tile{Z: at.Z, X: at.X, Y: at.Y, Flags: flags}
	if t.Status == http.StatusOK { // the body of a 404 is an error document
		sent.ContentType, sent.Body = t.ContentType, t.Body
		if t.Gzipped {
			sent.Flags |= tilestream.Gzipped
		}
	}
	return sent
}

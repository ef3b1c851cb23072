package cache

import (
	"context"
	"errors"
	"maps"
	"time"

	"foretile/cache/internal/purge"
	"foretile/cache/internal/seed"
	"foretile/tile"
	"foretile/upstream"
)

// SeedRequest is the body of POST /api/seed. docs/reference/purge-and-seed.md explains its members.
type SeedRequest = seed.Request

// SeedJob describes a job, as /api/seed does.
type SeedJob = seed.Status

// The values of SeedJob.State.
const (
	SeedPlanned   = seed.Planned // a dry run
	SeedQueued    = seed.Queued
	SeedRunning   = seed.Running
	SeedDone      = seed.Done
	SeedFailed    = seed.Failed
	SeedCancelled = seed.Cancelled
)

// The errors of a Seeder that are not about a request's content. They are for foretile's own use.
var (
	ErrNoSuchJob    = seed.ErrNoJob
	ErrJobState     = seed.ErrState
	ErrTooManyJobs  = seed.ErrTooMany
	ErrUndiscovered = seed.ErrUndiscovered
)

// Seeder is for foretile's own use. It runs the jobs that fetch an area's tiles ahead of its users. Its methods are
// Submit, List, Get, Cancel and Resume, as in /api/seed, and Stats and Close.
type Seeder = seed.Manager

// TileURL is for foretile's own use. It tells a Seeder what a client's URL for a tile means.
type TileURL = seed.TileURL

// NewSeeder goes on with the jobs that the last run left unfinished. Close it before the cache.
// tileBytes returns the mean size of a layer's tiles, or 0 if that is not known. readURL reads a request's Like, and may be nil.
func (in internalAPI) NewSeeder(layers *upstream.Catalog, tileBytes func(layer string) float64, readURL func(context.Context, string) (TileURL, error)) *Seeder {
	c := in.c
	return seed.Open(seed.Options{
		Cache: seeding{c}, Tiers: persistentTiers{c}, MemoryOnly: c.disk == nil && c.redis == nil,
		Layers: layers, ReadURL: readURL, ServedTileBytes: tileBytes, State: c.state, Log: c.log,
	})
}

// seeding is the read path as seed jobs use it. It implements seed.Cache.
type seeding struct{ *Cache }

func (c seeding) Fresh(ctx context.Context, src *upstream.Source, at tile.Coord) (_ *tile.Tile, former bool) {
	ctx, claim := c.budget.NewClaim(ctx, 0)
	defer claim.Release()
	best := c.bestCopy(ctx, src, at, c.memory.Get(src.Key(at)))
	if !c.isFresh(src, at, best.tile) {
		return nil, false
	}
	return best.tile, best.former
}

func (c seeding) Peek(ctx context.Context, src *upstream.Source, at tile.Coord) (_ *tile.Tile, fresh bool) {
	if held := c.memory.Get(src.Key(at)); c.isFresh(src, at, held) { // no need to read the slower tiers
		return held, true
	}
	inspection := c.Inspect(ctx, src, at)
	for _, held := range inspection.Copies {
		if held.State == CopyFresh {
			return held.Tile, true
		}
	}
	return inspection.Result.Tile, false
}

func (c seeding) Render(ctx context.Context, src *upstream.Source, at tile.Coord, answered func()) (seed.Rendered, error) {
	arrived := time.Now().UnixNano()
	f, joined := c.join(Request{Source: src, Coord: at}, upstream.Seed, nil)
	if f == nil {
		return seed.Rendered{}, context.Canceled
	}
	select {
	case <-f.done:
	case <-ctx.Done():
		c.leave(f)
		return seed.Rendered{}, ctx.Err()
	}
	c.leave(f)
	answered()
	got := f.awaitStored()
	rendered := seed.Rendered{Fetched: got.fetched, Shared: joined || got.joined, NotStored: got.notStored}
	switch {
	case errors.Is(got.err, context.Canceled): // its last waiter had left before we joined
		return rendered, ctx.Err()
	case got.err == nil:
		rendered.Tiles = c.tilesForJob(src, at, got, arrived)
	}
	return rendered, got.err
}

// tilesForJob returns those of a flight's tiles that a seed job or an export may take, if it asked at the time arrived.
// The flight may be a client's, which settles for a stale tile, and its fetch may have begun before a purge.
func (c *Cache) tilesForJob(src *upstream.Source, at tile.Coord, got found, arrived int64) map[tile.Coord]*tile.Tile {
	tiles := maps.Clone(got.block)
	if tiles == nil && (got.fetched || c.isFresh(src, at, got.tile)) {
		tiles = map[tile.Coord]*tile.Tile{at: got.tile}
	}
	maps.DeleteFunc(tiles, func(place tile.Coord, t *tile.Tile) bool {
		return t.FetchStarted < arrived && c.verdict(src, place, t) != purge.Untouched
	})
	return tiles
}

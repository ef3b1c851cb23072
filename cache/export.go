package cache

import (
	"context"
	"fmt"
	"slices"
	"time"

	"foretile/cache/internal/export"
	"foretile/cache/internal/purge"
	"foretile/internal/stats"
	"foretile/tile"
	"foretile/upstream"
)

// ExportRequest is the body of POST /api/export. docs/operate/export.md explains its members.
type ExportRequest = export.Request

// Exporter is for foretile's own use. It streams the tiles of an area, for /api/export. Its methods are DryRun, Start, Holders and Close.
type Exporter = export.Exporter

// Export is for foretile's own use. It is a stream that an Exporter has started.
type Export = export.Export

// The errors of an Exporter that are not about a request's content. They are for foretile's own use.
var (
	ErrTooManyExports = export.ErrTooMany
	ErrExporterClosed = export.ErrStopping
)

// NewExporter returns an exporter that reads selections as a seeder does. Close it first.
func (in internalAPI) NewExporter(seeder *Seeder) *Exporter {
	return export.New(exporting{in.c}, seeder, in.c.budget, in.c.log)
}

// exporting is the read path as exports use it. It implements export.Cache.
type exporting struct{ *Cache }

func (c exporting) Stored(ctx context.Context, src *upstream.Source, at tile.Coord) (_ *tile.Tile, fresh bool) {
	t, fresh := seeding(c).Peek(ctx, src, at)
	if t == nil || c.verdict(src, at, t) != purge.Untouched { // a client would be given one that is softly purged
		return nil, false
	}
	return t, fresh
}

func (c exporting) Holders(ctx context.Context, src *upstream.Source, at tile.Coord) (tiers []string, fresh bool) {
	inState := map[CopyState][]string{}
	for _, held := range c.Inspect(ctx, src, at).Copies {
		inState[held.State] = append(inState[held.State], held.In.String())
	}
	if tiers := inState[CopyFresh]; tiers != nil {
		return tiers, true
	}
	return inState[CopyStale], false
}

func (c exporting) Load(ctx context.Context, src *upstream.Source, at tile.Coord) (_ map[tile.Coord]*tile.Tile, fetched bool, _ error) {
	arrived := time.Now().UnixNano()
	for { // more than once if it joins another's flight, whose tile is stale or has been purged
		got := c.loadBlock(ctx, src, at, c.hasRoom)
		switch {
		case got.err != nil:
			return nil, false, got.err
		case got.notStored != "" && got.notStored != upstream.TooLarge:
			return nil, false, fmt.Errorf("the origin's answer may not be kept (%s), which is how servers mark an image of an error", got.notStored)
		}
		if tiles := c.tilesForJob(src, at, got, arrived); tiles[at] != nil {
			return tiles, got.fetched, nil
		}
	}
}

// hasRoom reports whether a tier can take an export's tiles and evict none. It leaves a quarter, since tiers begin
// to evict before they are full, and writes are on their way.
func (c exporting) hasRoom(place Place) bool {
	const leastDiskCost = 1024 // the disk's index counts a tile as at least this
	isFull := func(tier stats.Tier) bool { return tier.Capacity > 0 && tier.Bytes > tier.Capacity/4*3 }
	switch {
	case place == FromDisk && c.disk != nil:
		tier := c.disk.Stats()
		tier.Bytes = max(tier.Bytes, tier.Tiles*leastDiskCost)
		return !isFull(tier)
	case place == FromRedis && c.redis != nil:
		return !slices.ContainsFunc(c.redis.Stats(), isFull)
	}
	return !isFull(c.memory.Stats())
}

func (c exporting) Purges(src *upstream.Source) (whole, some int64) {
	layers := []string{src.Layer}
	for _, part := range src.Parts {
		layers = append(layers, part.Layer)
	}
	for _, layer := range layers {
		some = max(some, c.rules.Changes(layer, -1).Version)
	}
	return c.rules.LastWhole(func(layer string) bool { return slices.Contains(layers, layer) }), some
}

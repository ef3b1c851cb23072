package cache

import (
	"context"
	"time"

	"foretile/cache/internal/disk"
	"foretile/cache/internal/events"
	"foretile/cache/internal/evict"
	"foretile/internal/splice"
	"foretile/tile"
	"foretile/upstream"
)

// Request is a client's request for a tile.
type Request struct {
	// Source is the layer, in one variant, such as upstream.Layer.Default. The cache does not check Coord against its Limits.
	Source *upstream.Source
	Coord  tile.Coord
	// Viewer is any number that is the same for all of one person's requests. Prefetching follows each viewer's map.
	Viewer uint64
	// Client is the same for all who should share one turn at the origin, such as the viewers at one address.
	Client uint64
	// NoDiskWait makes Find report false for a tile on disk that the page cache cannot give at once.
	NoDiskWait bool
	// Pipes is for foretile's own use. It lets Find give a large body in a pipe: see Result.DetachPipe.
	Pipes *splice.Pool
}

// Find answers a request from memory or disk. It reports false if it would have to wait, for the network or for
// room in the memory budget: call Await then. now is the time in Unix nanoseconds. Release the result once it is sent.
//
// A small, fresh tile in memory takes no lock and does not allocate. spare may be nil. If it is not, a tile
// from disk may be read into that buffer, and its body is then good only until the buffer is used again.
func (c *Cache) Find(r Request, now int64, spare *[]byte) (result Result, ok bool) {
	src, at, key := r.Source, r.Coord, r.Source.Key(r.Coord)
	entry := c.memory.Find(key)
	result = Result{Tile: entry.Tile, From: FromMemory}
	if c.servable(src, at, &result, now) {
		result.hold, ok = c.tryHold(key, result.Tile, r.Client, false)
		if !ok {
			return Result{}, false
		}
		result.Prefetched = c.memory.Touch(entry)
		result.pipe = c.spliceFromMemory(r.Pipes, key, entry)
	} else {
		result, ok = c.findOnDisk(r, now, spare)
		if !ok {
			return Result{}, false
		}
	}
	if result.Outcome == Stale {
		c.refresh(src, at, r.Client)
	}
	c.events.Push(events.Event{
		Kind: events.Served, Source: src, Coord: at, Client: r.Viewer, Time: now, Tile: result.Tile,
		MaybePrefetched: result.Prefetched || result.From != FromMemory,
	})
	return result, true
}

func (c *Cache) findOnDisk(r Request, now int64, spare *[]byte) (result Result, ok bool) {
	if c.disk == nil {
		return Result{}, false
	}
	key := r.Source.Key(r.Coord)
	keep := c.memory.ShouldKeep(key)
	how := disk.ReadOptions{NoWait: r.NoDiskWait}
	if !keep && spare != nil { // only this request will see the tile, so it needs no memory of its own
		how.Spare, how.Pipes = spare, r.Pipes
	}
	result.From = FromDisk
	result.Tile, result.pipe = c.readDiskAtOnce(key, how, r.Client)
	if c.servable(r.Source, r.Coord, &result, now) {
		result.hold, ok = c.tryHold(key, result.Tile, r.Client, how.Spare != nil)
	}
	if !ok {
		result.Release()
		return Result{}, false
	}
	if keep {
		c.putInMemory(key, result.Tile, evict.Demanded)
	} else {
		c.memory.NoteSkipped(key)
	}
	return result, true
}

// Await answers a request from any tier or from the origin, and waits if it must. Release the result once it is sent.
// The error is ctx's or an *upstream.Error. Cancelling ctx fails no other request for the same tile.
func (c *Cache) Await(ctx context.Context, r Request) (Result, error) {
	src, at, arrived := r.Source, r.Coord, time.Now().UnixNano()
	if result, ok := c.Find(r, arrived, nil); ok {
		return result, nil
	}
	c.events.Push(events.Event{Kind: events.Missed, Source: src, Coord: at, Client: r.Viewer, Time: arrived})
	got := c.load(ctx, r, upstream.Demand, arrived, nil)
	if got.tile == nil {
		return Result{Revalidated: got.hadStale}, got.err
	}
	result := Result{
		Tile: got.tile, From: got.from, NotStored: got.notStored, OriginStatus: uint16(got.status),
		Revalidated: got.hadStale && got.fetched, hold: got.hold,
	}
	if got.from == FromOrigin {
		result.Outcome, result.FreshUntil, result.Collapsed = Miss, got.tile.FreshUntil, got.joined
	} else {
		now := time.Now().UnixNano()
		result.FreshUntil, _ = c.freshness(src, at, got.tile, now)
		if result.FreshUntil <= now {
			result.Outcome = Stale
		}
	}
	if result.Outcome == Stale && got.err == nil { // with an error, the origin has only just failed
		c.refresh(src, at, r.Client)
	}
	// Storing the tile counted as one request towards its popularity. Each other request that shared the flight counts here.
	if !got.counted && got.notStored == "" {
		c.memory.Touch(c.memory.Find(src.Key(at)))
	}
	return result, nil
}

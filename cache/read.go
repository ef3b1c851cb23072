package cache

import (
	"context"
	"time"

	"foretile/cache/internal/disk"
	"foretile/cache/internal/events"
	"foretile/cache/internal/evict"
	"foretile/internal/budget"
	"foretile/internal/splice"
	"foretile/tile"
	"foretile/upstream"
)

// Request is a client's request for a tile.
type Request struct {
	Source *upstream.Source
	Coord  tile.Coord
	// Viewer tells users apart for prediction. Client does so for fairness, and may stand for several viewers.
	Viewer, Client uint64
	// NoDiskWait makes Find report false for a tile on disk that the page cache cannot give at once.
	NoDiskWait bool
	// Pipes is for the proxy's own use. It lets Find give a large body in a pipe: see Result.DetachPipe.
	Pipes *splice.Pool
}

// Find answers a request from memory or disk, or reports false if it would have to wait for
// the network or for room. now is in Unix nanoseconds. Release the result once it is sent.
//
// A small, fresh tile in memory takes no lock and does not allocate. A tile from disk may be read
// into spare, if that is not nil, and then lasts until spare is used again.
func (c *Cache) Find(r Request, now int64, spare *[]byte) (result Result, ok bool) {
	src, at, key := r.Source, r.Coord, r.Source.Key(r.Coord)
	held := c.memory.Find(key)
	result = Result{Tile: held.Tile, From: FromMemory}
	if c.servable(src, at, &result, now) {
		if result.hold, ok = c.tryHold(key, result.Tile, r.Client, false); !ok {
			return Result{}, false
		}
		result.Prefetched, result.pipe = c.memory.Touch(held), c.spliceFromMemory(r.Pipes, key, held)
	} else if result, ok = c.findOnDisk(r, now, spare); !ok {
		return Result{}, false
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
	keep, how := c.memory.Wants(key), disk.ReadOptions{NoWait: r.NoDiskWait}
	if !keep && spare != nil { // so nobody else will see the tile
		how.Spare, how.Pipes = spare, r.Pipes
	}
	result.From = FromDisk
	result.Tile, result.pipe = c.readDiskAtOnce(key, how, r.Client)
	if ok = c.servable(r.Source, r.Coord, &result, now); ok {
		result.hold, ok = c.tryHold(key, result.Tile, r.Client, how.Spare != nil)
	}
	if !ok {
		result.Release()
		return Result{}, false
	}
	if keep {
		c.remember(key, result.Tile, evict.Demanded)
	} else {
		c.memory.PassOver(key)
	}
	return result, true
}

// Await is Find, but waits for Redis, the origin or room if it must. Its error is ctx's
// or an *upstream.Error. Cancelling ctx fails no other request for the same tile.
func (c *Cache) Await(ctx context.Context, r Request) (Result, error) {
	src, at, arrived := r.Source, r.Coord, time.Now().UnixNano()
	if result, ok := c.Find(r, arrived, nil); ok {
		return result, nil
	}
	c.events.Push(events.Event{Kind: events.Missed, Source: src, Coord: at, Client: r.Viewer, Time: arrived})
	got := c.load(ctx, r, upstream.Demand, arrived, nil)
	result := Result{Tile: got.tile, From: got.from, NotStored: got.notStored, OriginStatus: uint16(got.status), Revalidated: got.hadStale && got.fetched, hold: got.hold}
	switch {
	case got.tile == nil:
		return Result{Revalidated: got.hadStale}, got.err
	case got.from == FromOrigin:
		result.Outcome, result.FreshUntil, result.Collapsed = Miss, got.tile.FreshUntil, got.joined
	default:
		now := time.Now().UnixNano()
		if result.FreshUntil, _ = c.freshness(src, at, got.tile, now); result.FreshUntil <= now {
			result.Outcome = Stale
			if got.err == nil {
				c.refresh(src, at, r.Client)
			}
		}
	}
	if !got.counted && got.notStored == "" { // storing the tile counted one request for all who shared the flight
		c.memory.Touch(c.memory.Find(src.Key(at)))
	}
	return result, nil
}

// readDisk and sharedReader give nil while this proxy may have missed a purge that covers the tile.
func (c *Cache) readDisk(key tile.Key, how disk.ReadOptions) (*tile.Tile, *splice.Pipe) {
	if c.disk == nil {
		return nil, nil
	}
	t, pipe := c.disk.Read(key, how)
	if t == nil || !c.rules.AdmitFromDisk(t) {
		pipe.Release()
		return nil, nil
	}
	return t, pipe
}

// awaitDisk and sharedReader take their room from ctx's claim.
func (c *Cache) awaitDisk(ctx context.Context, key tile.Key) *tile.Tile {
	t, _ := c.readDisk(key, disk.ReadOptions{MayRead: func(size int64) bool { return budget.Reserve(ctx, size) }})
	return t
}

// sharedReader returns a function that reads from Redis. Its calls share one timeout, which begins with the first.
func (c *Cache) sharedReader(ctx context.Context) func(tile.Key) *tile.Tile {
	var deadline time.Time
	return func(key tile.Key) *tile.Tile {
		if c.shared == nil {
			return nil
		}
		if deadline.IsZero() {
			deadline = c.shared.Deadline()
		}
		ctx := context.WithoutCancel(ctx) // others may share the read, and it is short
		if t := c.shared.GetBefore(ctx, deadline, key); t != nil && c.rules.AdmitShared(ctx, t) {
			return t
		}
		return nil
	}
}

// remember puts a tile into memory, and reports false if it is too large.
func (c *Cache) remember(key tile.Key, t *tile.Tile, why evict.Admission) bool {
	for latest := c.horizon.Load(); t.KeepUntil > latest && !c.horizon.CompareAndSwap(latest, t.KeepUntil); {
		latest = c.horizon.Load()
	}
	return c.memory.Put(key, t, why)
}

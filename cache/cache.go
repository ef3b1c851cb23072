// Package cache is the read path: memory, then disk, then Redis, then the origin,
// with freshness and purge rules checked on the way out of each.
package cache

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"foretile/internal/wait"
	"foretile/tile"
	"foretile/upstream"
)

// Parts are what a Cache is made of. All but Memory may be nil.
type Parts struct {
	Memory Memory
	Disk   Disk // read on the client's own goroutine
	Shared Tier // read once for all clients that want a tile
	Leaser Leaser
	Purges Purges
}

// Cache finds tiles, and fetches each at most once at a time.
type Cache struct {
	parts   Parts
	tap     *tap
	horizon atomic.Int64

	mu      sync.Mutex
	flights map[tile.Key]*flight
	flying  sync.WaitGroup
	closed  bool
}

// New returns a cache. Close it to stop its goroutines.
func New(parts Parts) *Cache {
	return &Cache{parts: parts, tap: newTap(), flights: map[tile.Key]*flight{}}
}

// Outcome says how a request was answered.
type Outcome uint8

// The outcomes, as X-Cache names them.
const (
	Hit Outcome = iota
	Stale
	Miss
)

func (o Outcome) String() string { return [...]string{"HIT", "STALE", "MISS"}[o] }

// Result is a tile and how it was found.
type Result struct {
	Tile    *tile.Tile
	Outcome Outcome
	// Detail names the tier or "prefetched". On a Miss it is why the tile was not stored, if it was not.
	Detail string
	// FreshUntil allows for the layer's present ttl and for soft purges.
	FreshUntil int64
	// Collapsed marks a Miss that shared another request's fetch.
	Collapsed bool
}

// NotStored reports a Miss whose tile was not kept. Detail says why.
func (r *Result) NotStored() bool { return r.Outcome == Miss && r.Detail != "" }

// Local answers from memory or disk, if that needs no wait for the network.
// now is in Unix nanoseconds. A memory hit takes no lock and does not allocate.
// A tile from disk may be read into spare, and then lasts until that is used again.
func (c *Cache) Local(src *Source, at tile.Coord, client uint64, now int64, spare *[]byte) (Result, bool) {
	key := src.Key(at)
	held := c.parts.Memory.Find(key)
	result := Result{Tile: held.Tile, Detail: "memory"}
	if c.servable(src, at, &result, now) {
		if prefetched := c.parts.Memory.Touch(held); prefetched {
			result.Detail = "prefetched"
		}
	} else {
		var found bool
		if result, found = c.fromDisk(src, at, now, spare); !found {
			return Result{}, false
		}
	}
	if result.Outcome == Stale {
		c.refresh(src, at)
	}
	c.tap.push(Event{Kind: Served, Source: src, Coord: at, Client: client, Time: now, Tile: result.Tile})
	return result, true
}

func (c *Cache) fromDisk(src *Source, at tile.Coord, now int64, spare *[]byte) (Result, bool) {
	if c.parts.Disk == nil {
		return Result{}, false
	}
	key := src.Key(at)
	keep := c.parts.Memory.Wants(key)
	if keep {
		spare = nil
	}
	result := Result{Tile: c.parts.Disk.Read(key, spare), Detail: c.parts.Disk.Name()}
	if !c.servable(src, at, &result, now) {
		return Result{}, false
	}
	if keep {
		c.remember(key, result.Tile, Demanded)
	} else {
		c.parts.Memory.PassOver(key)
	}
	return result, true
}

// Get answers a client's request. Its error is ctx's or an *upstream.Error.
func (c *Cache) Get(ctx context.Context, src *Source, at tile.Coord, client uint64) (Result, error) {
	arrived := time.Now().UnixNano()
	if result, ok := c.Local(src, at, client, arrived, nil); ok {
		return result, nil
	}
	c.tap.push(Event{Kind: Missed, Source: src, Coord: at, Client: client, Time: arrived})
	landed, collapsed, err := c.load(ctx, src, at, upstream.Demand, arrived)
	if err != nil {
		return Result{}, err
	}
	result := Result{Tile: landed.tile, Detail: landed.detail}
	switch {
	case landed.tile == nil:
		return Result{}, landed.err
	case landed.fetched && landed.err == nil:
		result.Outcome, result.FreshUntil, result.Collapsed = Miss, landed.tile.FreshUntil, collapsed
	default:
		now := time.Now().UnixNano()
		if result.FreshUntil, _ = c.judge(src, at, landed.tile, now); result.FreshUntil <= now {
			result.Outcome = Stale
			if landed.err == nil {
				c.refresh(src, at)
			}
		}
	}
	if collapsed { // the flight counted one request for all who shared it
		c.parts.Memory.Touch(c.parts.Memory.Find(src.Key(at)))
	}
	return result, nil
}

// load waits for a flight whose result is good for a request that arrived at the given time.
func (c *Cache) load(ctx context.Context, src *Source, at tile.Coord, priority upstream.Priority, arrived int64) (_ landing, joined bool, _ error) {
	for {
		f, joined := c.board(src, at, priority)
		if f == nil {
			return landing{}, false, context.Canceled
		}
		landed, err := c.await(ctx, f)
		if err != nil {
			return landing{}, joined, err
		}
		// The last waiter left, which cancelled the flight, and we boarded before it had ended.
		abandoned := errors.Is(landed.err, context.Canceled)
		// The fetch began, a purge was acknowledged, and only then did this request arrive.
		purged := joined && landed.tile != nil && landed.tile.FetchStarted < arrived && c.verdict(src, at, landed.tile) == Purged
		if !abandoned && !purged {
			return landed, joined, nil
		}
	}
}

// Warmed says what Warm did.
type Warmed struct {
	Tile *tile.Tile
	// Fetched says that the origin was asked, and Promoted that a lower tier had the tile.
	// Neither is set for a tile that was fresh in memory.
	Fetched, Promoted bool
	// NotStored is the reason, if the origin's answer could not be kept.
	NotStored string
}

// Warm makes a tile fresh on nobody's behalf, at priority Prefetch or Seed.
// Cancelling ctx drops the fetch if it has not been sent and no client wants it.
func (c *Cache) Warm(ctx context.Context, src *Source, at tile.Coord, priority upstream.Priority) (Warmed, error) {
	now := time.Now().UnixNano()
	if t := c.parts.Memory.Get(src.Key(at)); c.isFresh(src, at, t, now) {
		return Warmed{Tile: t}, nil
	}
	landed, _, err := c.load(ctx, src, at, priority, now)
	switch {
	case err != nil:
		return Warmed{}, err
	case landed.err != nil:
		return Warmed{Fetched: landed.fetched}, landed.err
	case landed.fetched:
		return Warmed{Tile: landed.tile, Fetched: true, NotStored: landed.detail}, nil
	}
	return Warmed{Tile: landed.tile, Promoted: true}, nil
}

// Fresh reports whether memory holds a fresh copy of a tile. It does not count as a request.
func (c *Cache) Fresh(src *Source, at tile.Coord) bool {
	return c.isFresh(src, at, c.parts.Memory.Get(src.Key(at)), time.Now().UnixNano())
}

// Horizon is the latest KeepUntil of any tile that this process has fetched or loaded.
func (c *Cache) Horizon() int64 { return c.horizon.Load() }

// Watch adds an observer.
func (c *Cache) Watch(observer Observer) { c.tap.add(observer) }

// Close drops queued fetches, and waits until those already sent are stored or ctx ends.
func (c *Cache) Close(ctx context.Context) {
	c.mu.Lock()
	c.closed = true
	for _, f := range c.flights {
		f.cancel()
	}
	c.mu.Unlock()
	wait.Group(ctx, &c.flying)
	c.tap.close()
}

func (c *Cache) remember(key tile.Key, t *tile.Tile, why Admission) bool {
	for latest := c.horizon.Load(); t.KeepUntil > latest && !c.horizon.CompareAndSwap(latest, t.KeepUntil); {
		latest = c.horizon.Load()
	}
	return c.parts.Memory.Put(key, t, why)
}

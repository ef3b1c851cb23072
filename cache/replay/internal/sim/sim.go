// Package sim replays tile requests through the server's own eviction and prediction
// code, in front of a simulated origin with a fixed latency and a cap on its requests.
package sim

import (
	"cmp"
	"time"

	"foretile/cache/internal/evict"
	"foretile/cache/replay/internal/trace"
	"foretile/tile"
)

// The names of a policy and a model that packages evict and predict do not build by name.
const (
	Belady     = "belady"
	NoPrefetch = "none"
)

// Options describes one run. No number in it may be negative.
type Options struct {
	// Policy is a name that evict.New knows, or Belady, which needs Future.
	Policy string
	Future evict.Future
	// Size is the cache's capacity, in bytes of tiles.
	Size int64
	// Prefetch is NoPrefetch, empty for the same, or one of predict.Models.
	Prefetch string
	Budget   float64
	// Metatile is how many tiles a side one fetch gives. 0 means 1.
	Metatile int
	// OriginLatency is how long every fetch takes, and OriginRequests how many can run at once.
	OriginLatency  time.Duration
	OriginRequests int
	// TTL is how long a tile stays fresh, or 0 for ever. A request for an expired tile
	// waits for the origin, as on a server with stale set to 0.
	TTL time.Duration
}

// Result is what a run measured. A request that waited for the origin at all is not a hit.
// Its JSON names are a public interface.
type Result struct {
	Requests      uint64  `json:"requests"`
	HitRatio      float64 `json:"hit_ratio"`
	ByteHitRatio  float64 `json:"byte_hit_ratio"`
	OriginFetches uint64  `json:"origin_fetches"` // prefetches included
	MeanWaitMS    float64 `json:"mean_wait_ms"`   // over all requests, hits included
	// Renders is OriginFetches, as each gives one block, and TilesRendered counts the tiles in them.
	Renders       uint64 `json:"renders"`
	TilesRendered uint64 `json:"tiles_rendered"`

	Prefetches       uint64 `json:"prefetches"`
	PrefetchesUsed   uint64 `json:"prefetches_used"`
	PrefetchesLate   uint64 `json:"prefetches_late"`
	PrefetchesWasted uint64 `json:"prefetches_wasted"`
}

// Engine is one run. Give it each request in time order, then call Finish. Engines share
// nothing but a Future, so each can have a goroutine of its own.
type Engine struct {
	options  Options
	cache    *evict.Cache
	tiles    []stored // by handle
	sets     map[tile.SetID]*set
	origin   origin
	prefetch *prefetch // nil when it is off
	now      int64
	result   Result
	// These are the sums behind the ratios of result.
	hits, bytes, hitBytes uint64
	waitSeconds           float64
}

type stored struct {
	freshUntil int64
	bytes      int64
	asked      bool // otherwise its size is made up
}

// forever is a lifetime that outlasts any trace, and can be added to any of its times.
const forever = 100 * 365 * 24 * time.Hour

// New starts a run.
func New(o Options) (*Engine, error) {
	o.TTL = min(cmp.Or(o.TTL, forever), forever)
	p, err := o.newPolicy(o.Size)
	if err != nil {
		return nil, err
	}
	e := &Engine{options: o, cache: evict.NewCache(o.Size, p), sets: map[tile.SetID]*set{}, origin: origin{flights: map[tile.Key]*flight{}}}
	if o.Prefetch != "" && o.Prefetch != NoPrefetch {
		if e.prefetch, err = newPrefetch(e); err != nil {
			e.cache.Close()
			return nil, err
		}
	}
	return e, nil
}

func (o Options) newPolicy(capacity int64) (evict.Policy, error) {
	if o.Policy == Belady {
		return evict.NewBelady(o.Future), nil
	}
	return evict.New(o.Policy, capacity)
}

// Request replays one request. One that is earlier than the last counts as made with it.
func (e *Engine) Request(r trace.Request) {
	if e.result.Requests == 0 {
		e.now = r.Time
	}
	e.runUntil(max(r.Time, e.now))
	e.result.Requests++
	e.bytes += uint64(r.Bytes)
	s := e.setOf(r)
	h, hit := e.fresh(r.Key)
	prefetched := hit && e.cache.Touch(h, r.Client, e.now)
	if hit {
		e.hits++
		e.hitBytes += uint64(r.Bytes)
		if held := e.tiles[h]; prefetched || !held.asked {
			e.store(evict.Arrival{Key: r.Key, Bytes: int64(r.Bytes), Why: evict.Unasked, Time: e.now}, held.freshUntil, true)
		}
	} else {
		s.meanBytes += (float64(r.Bytes) - s.meanBytes) / 64
		e.await(s, r)
	}
	if e.prefetch != nil && s.Origin != nil {
		e.prefetch.request(s, r, hit, prefetched)
	}
}

// Finish lets the last fetches end, and returns the result. The engine cannot be used again.
func (e *Engine) Finish() Result {
	for len(e.origin.sent) > 0 {
		e.endFetch()
	}
	r, requests := e.result, float64(max(e.result.Requests, 1))
	r.HitRatio, r.MeanWaitMS = float64(e.hits)/requests, 1000*e.waitSeconds/requests
	r.Renders = r.OriginFetches
	r.ByteHitRatio = float64(e.hitBytes) / float64(max(e.bytes, 1))
	if e.prefetch != nil {
		c := e.prefetch.planner.Counts()
		r.Prefetches, r.PrefetchesUsed, r.PrefetchesLate, r.PrefetchesWasted = c.Issued, c.Used, c.Late, c.Wasted
		e.prefetch.planner.Close()
	}
	e.cache.Close()
	return r
}

func (e *Engine) runUntil(until int64) {
	for {
		next, fetching := until+1, len(e.origin.sent) > 0
		if fetching {
			next = e.origin.sent[0].endsAt
		}
		if p := e.prefetch; p != nil && p.busy && p.due < next && p.due <= until {
			e.now = p.due
			p.tick()
		} else if fetching && next <= until {
			e.endFetch()
		} else {
			e.now = until
			return
		}
	}
}

func (e *Engine) fresh(key tile.Key) (evict.Handle, bool) {
	h, ok := e.cache.Find(key)
	return h, ok && e.now < e.tiles[h].freshUntil
}

func (e *Engine) store(a evict.Arrival, freshUntil int64, asked bool) (evict.Handle, bool) {
	h, ok := e.cache.Put(a)
	if ok {
		*evict.Slot(&e.tiles, h) = stored{freshUntil, a.Bytes, asked}
	}
	return h, ok
}

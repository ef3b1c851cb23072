// Package sim replays tile requests through the server's own eviction and prediction
// code, in front of an imagined origin with a fixed latency and a cap on its requests.
package sim

import (
	"cmp"
	"errors"
	"time"

	"foretile/cache/evict"
	"foretile/cache/predict"
	"foretile/cache/replay/trace"
	"foretile/tile"
)

// Options describes one run.
type Options struct {
	// Policy is a name that evict.New knows, or "belady", which needs Future.
	Policy string
	Future evict.Future
	// Size is the cache's capacity, in bytes of tiles.
	Size int64
	// Prefetch is "none", empty for the same, or one of predict.Models.
	Prefetch string
	Budget   float64
	// OriginLatency is how long every fetch takes, and OriginRequests how many can run at once.
	OriginLatency  time.Duration
	OriginRequests int
	// TTL is how long a tile stays fresh, or 0 for ever. A request for an expired tile
	// waits for the origin, as on a server with stale set to 0.
	TTL time.Duration
}

// Result is what a run measured. A request that waited for the origin at all is not a hit.
type Result struct {
	Requests, Hits  uint64
	Bytes, HitBytes uint64
	// OriginFetches includes the prefetches.
	OriginFetches uint64
	// Wait is the time that all requests waited, in seconds.
	Wait     float64
	Prefetch predict.Counts
}

// HitRatio is the share of requests that were hits.
func (r Result) HitRatio() float64 { return float64(r.Hits) / float64(max(r.Requests, 1)) }

// ByteHitRatio is the share of bytes that hits served.
func (r Result) ByteHitRatio() float64 { return float64(r.HitBytes) / float64(max(r.Bytes, 1)) }

// MeanWaitMS is the mean wait of a request, hits included, in milliseconds.
func (r Result) MeanWaitMS() float64 { return 1000 * r.Wait / float64(max(r.Requests, 1)) }

// Engine is one run. Give it each request in time order, then call Finish. Engines share
// nothing but a Future, so each can have a goroutine of its own.
type Engine struct {
	options    Options
	cache      *evict.Cache
	freshUntil []int64 // by handle
	origin     origin
	prefetch   *prefetch // nil when it is off
	now        int64
	result     Result
}

// forever is a lifetime that outlasts any trace, and can be added to any of its times.
const forever = 100 * 365 * 24 * time.Hour

// New starts a run.
func New(o Options) (*Engine, error) {
	if o.Size < 0 || o.Budget < 0 || o.OriginLatency < 0 || o.TTL < 0 || o.OriginRequests < 1 {
		return nil, errors.New("size, budget, origin latency and ttl must not be negative, and the origin must allow a request")
	}
	o.TTL = min(cmp.Or(o.TTL, forever), forever)
	p, err := o.newPolicy(o.Size)
	if err != nil {
		return nil, err
	}
	e := &Engine{options: o, cache: evict.NewCache(o.Size, p), origin: origin{flights: map[tile.Key]*flight{}}}
	if o.Prefetch != "" && o.Prefetch != "none" {
		if e.prefetch, err = newPrefetch(e); err != nil {
			e.cache.Close()
			return nil, err
		}
	}
	return e, nil
}

func (o Options) newPolicy(capacity int64) (evict.Policy, error) {
	if o.Policy == "belady" && o.Future != nil {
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
	e.result.Bytes += uint64(r.Bytes)
	h, hit := e.fresh(r.Key)
	if hit {
		e.result.Hits++
		e.result.HitBytes += uint64(r.Bytes)
		if e.cache.Touch(h, r.Client, e.now) {
			// The tile's size was made up when it was prefetched.
			e.store(evict.Arrival{Key: r.Key, Bytes: int64(r.Bytes), Why: evict.Unasked, Time: e.now}, e.freshUntil[h])
		}
	} else {
		e.await(r)
	}
	if e.prefetch != nil {
		e.prefetch.request(r, hit)
	}
}

// Finish lets the last fetches end, and returns the result. The engine is then spent.
func (e *Engine) Finish() Result {
	for e.origin.sent.len() > 0 {
		e.land()
	}
	if e.prefetch != nil {
		e.result.Prefetch = e.prefetch.planner.Counts()
		e.prefetch.planner.Close()
	}
	e.cache.Close()
	return e.result
}

func (e *Engine) runUntil(until int64) {
	for {
		next, landing := until+1, e.origin.sent.len() > 0
		if landing {
			next = e.origin.sent.first().lands
		}
		if p := e.prefetch; p != nil && p.busy && p.due < next && p.due <= until {
			e.now = p.due
			p.tick()
		} else if landing && next <= until {
			e.land()
		} else {
			e.now = until
			return
		}
	}
}

func (e *Engine) fresh(key tile.Key) (evict.Handle, bool) {
	h, ok := e.cache.Find(key)
	return h, ok && e.now < e.freshUntil[h]
}

func (e *Engine) store(a evict.Arrival, freshUntil int64) (evict.Handle, bool) {
	h, ok := e.cache.Put(a)
	if ok {
		for int(h) >= len(e.freshUntil) {
			e.freshUntil = append(e.freshUntil, 0)
		}
		e.freshUntil[h] = freshUntil
	}
	return h, ok
}

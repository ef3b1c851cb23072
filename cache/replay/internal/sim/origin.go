package sim

import (
	"slices"

	"foretile/cache/internal/evict"
	"foretile/cache/internal/predict"
	"foretile/cache/replay/internal/trace"
	"foretile/tile"
)

// A flight is one fetch, shared by every request for a tile of its block until it ends.
type flight struct {
	set *set
	at  tile.Coord // the tile that it was begun for
	// unaskedBytes is the size of each tile that no request is for.
	unaskedBytes int64
	// began is when the first request came, and joinDelays sums how long after it the others did.
	began, endsAt int64
	joinDelays    float64
	requests      []trace.Request
	guess         predict.Guess // Set is nil for a flight that a request began
}

// origin runs flights. All take equally long, so they end in the order sent.
type origin struct {
	flights      map[tile.Key]*flight // by block
	sent, queued []*flight            // oldest first
	spare        []*flight            // for reuse
}

func (o *origin) newFlight(s *set, at tile.Coord) (f *flight) {
	if last := len(o.spare) - 1; last >= 0 {
		f, o.spare = o.spare[last], o.spare[:last]
	} else {
		f = &flight{}
	}
	*f = flight{set: s, at: at, unaskedBytes: int64(s.meanBytes), requests: f.requests[:0]}
	o.flights[s.BlockKey(at)] = f
	return f
}

func (e *Engine) await(s *set, r trace.Request) {
	f := e.origin.flights[s.BlockKey(r.Key.Coord)]
	if f == nil {
		f = e.origin.newFlight(s, r.Key.Coord)
		if len(e.origin.sent) < e.options.OriginRequests {
			e.send(f)
		} else {
			e.origin.queued = append(e.origin.queued, f)
		}
	}
	if len(f.requests) == 0 {
		f.began = e.now
	}
	f.joinDelays, f.requests = f.joinDelays+float64(e.now-f.began), append(f.requests, r)
}

func (e *Engine) send(f *flight) {
	f.endsAt = e.now + int64(e.options.OriginLatency)
	e.origin.sent = append(e.origin.sent, f)
	e.result.OriginFetches++
}

// endFetch ends the oldest fetch, and gives its slot to the next in the queue.
func (e *Engine) endFetch() {
	f := e.origin.sent[0]
	e.origin.sent, e.now = e.origin.sent[1:], f.endsAt
	delete(e.origin.flights, f.set.BlockKey(f.at))
	e.waitSeconds += (float64(len(f.requests))*float64(e.now-f.began) - f.joinDelays) / 1e9
	meanBytes := e.storeBlock(f)
	if len(e.origin.queued) > 0 {
		e.send(e.origin.queued[0])
		e.origin.queued = e.origin.queued[1:]
	}
	if e.prefetch != nil {
		e.prefetch.fetched(f, meanBytes)
	}
	e.origin.spare = append(e.origin.spare, f)
}

// storeBlock stores a flight's tiles as the server does, and returns their mean size. Those
// that were asked for go last, so that their siblings cannot push them out.
func (e *Engine) storeBlock(f *flight) (meanBytes int64) {
	var tiles, bytes int64
	for _, asked := range [...]bool{false, true} {
		for at := range f.set.Block(f.at) {
			key := f.set.Set.Key(at)
			if slices.ContainsFunc(f.requests, func(r trace.Request) bool { return r.Key == key }) != asked {
				continue
			}
			tiles++
			if asked {
				bytes += e.storeAsked(f, key)
			} else {
				bytes += e.storeUnasked(f, key)
			}
		}
	}
	e.result.TilesRendered += uint64(tiles)
	return bytes / tiles
}

func (e *Engine) storeAsked(f *flight, key tile.Key) (bytes int64) {
	a, first := evict.Arrival{Key: key, Why: evict.Demanded, Time: e.now}, -1
	for i, r := range f.requests {
		if r.Key == key {
			a.Bytes = int64(r.Bytes)
			if first < 0 {
				first, a.Client = i, r.Client
			}
		}
	}
	if h, ok := e.store(a, e.now+int64(e.options.TTL), true); ok {
		for _, r := range f.requests[first+1:] {
			if r.Key == key {
				e.cache.Touch(h, r.Client, e.now)
			}
		}
	}
	return a.Bytes
}

func (e *Engine) storeUnasked(f *flight, key tile.Key) (bytes int64) {
	a, asked := evict.Arrival{Key: key, Bytes: f.unaskedBytes, Why: evict.Sibling, Time: e.now}, false
	if h, fresh := e.fresh(key); fresh {
		a.Bytes, asked = e.tiles[h].bytes, e.tiles[h].asked
	} else if f.guess.Set != nil {
		a.Why = evict.Predicted
	}
	e.store(a, e.now+int64(e.options.TTL), asked)
	return a.Bytes
}

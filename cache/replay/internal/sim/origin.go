package sim

import (
	"foretile/cache/internal/evict"
	"foretile/cache/internal/predict"
	"foretile/cache/replay/internal/trace"
	"foretile/tile"
)

// A flight is one fetch, shared by every request for its tile until it ends.
type flight struct {
	key   tile.Key
	bytes int64
	// began is when the first request came, and joinDelays sums how long after it the others did.
	began, endsAt int64
	joinDelays    float64
	clients       []uint64
	guess         predict.Guess // Set is nil for a flight that a request began
}

// origin runs flights. All take equally long, so they end in the order sent.
type origin struct {
	flights      map[tile.Key]*flight
	sent, queued []*flight // oldest first
	spare        []*flight // for reuse
}

func (o *origin) newFlight(key tile.Key) (f *flight) {
	if last := len(o.spare) - 1; last >= 0 {
		f, o.spare = o.spare[last], o.spare[:last]
	} else {
		f = &flight{}
	}
	*f = flight{key: key, clients: f.clients[:0]}
	o.flights[key] = f
	return f
}

func (e *Engine) await(r trace.Request) {
	f := e.origin.flights[r.Key]
	if f == nil {
		f = e.origin.newFlight(r.Key)
		if len(e.origin.sent) < e.options.OriginRequests {
			e.send(f)
		} else {
			e.origin.queued = append(e.origin.queued, f)
		}
	}
	if len(f.clients) == 0 {
		f.began = e.now
	}
	f.bytes, f.joinDelays, f.clients = int64(r.Bytes), f.joinDelays+float64(e.now-f.began), append(f.clients, r.Client)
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
	delete(e.origin.flights, f.key)
	a := evict.Arrival{Key: f.key, Bytes: f.bytes, Why: evict.Predicted, Time: e.now}
	if len(f.clients) > 0 {
		a.Why, a.Client = evict.Demanded, f.clients[0]
		e.waitSeconds += (float64(len(f.clients))*float64(e.now-f.began) - f.joinDelays) / 1e9
	}
	if h, ok := e.store(a, e.now+int64(e.options.TTL)); ok && len(f.clients) > 1 {
		for _, client := range f.clients[1:] {
			e.cache.Touch(h, client, e.now)
		}
	}
	if len(e.origin.queued) > 0 {
		e.send(e.origin.queued[0])
		e.origin.queued = e.origin.queued[1:]
	}
	if e.prefetch != nil {
		e.prefetch.fetched(f)
	}
	e.origin.spare = append(e.origin.spare, f)
}

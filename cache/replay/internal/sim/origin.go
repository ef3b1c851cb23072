package sim

import (
	"foretile/cache/internal/evict"
	"foretile/cache/internal/predict"
	"foretile/cache/replay/internal/trace"
	"foretile/tile"
)

// A flight is one fetch, shared by every request for its tile until it lands.
type flight struct {
	key   tile.Key
	bytes int64
	// began is when the first request came, and later sums how long after it the others did.
	began, lands int64
	later        float64
	clients      []uint64
	guess        predict.Guess // Set is nil for a flight that a request began
}

// origin runs flights. All take equally long, so they land in the order sent.
type origin struct {
	flights      map[tile.Key]*flight
	sent, queued fifo
	spare        []*flight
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
		if f = e.origin.newFlight(r.Key); e.origin.sent.len() < e.options.OriginRequests {
			e.send(f)
		} else {
			e.origin.queued.push(f)
		}
	}
	if len(f.clients) == 0 {
		f.began = e.now
	}
	f.bytes, f.later, f.clients = int64(r.Bytes), f.later+float64(e.now-f.began), append(f.clients, r.Client)
}

func (e *Engine) send(f *flight) {
	f.lands = e.now + int64(e.options.OriginLatency)
	e.origin.sent.push(f)
	e.result.OriginFetches++
}

// land ends the oldest fetch, and gives its place to the next.
func (e *Engine) land() {
	f := e.origin.sent.pop()
	e.now = f.lands
	delete(e.origin.flights, f.key)
	a := evict.Arrival{Key: f.key, Bytes: f.bytes, Why: evict.Predicted, Time: e.now}
	if len(f.clients) > 0 {
		a.Why, a.Client = evict.Demanded, f.clients[0]
		e.waitSeconds += (float64(len(f.clients))*float64(e.now-f.began) - f.later) / 1e9
	}
	if h, ok := e.store(a, e.now+int64(e.options.TTL)); ok && len(f.clients) > 1 {
		for _, client := range f.clients[1:] {
			e.cache.Touch(h, client, e.now)
		}
	}
	if e.origin.queued.len() > 0 {
		e.send(e.origin.queued.pop())
	}
	if e.prefetch != nil {
		e.prefetch.landed(f)
	}
	e.origin.spare = append(e.origin.spare, f)
}

type fifo struct {
	items []*flight
	head  int
}

func (q *fifo) len() int       { return len(q.items) - q.head }
func (q *fifo) first() *flight { return q.items[q.head] }
func (q *fifo) push(f *flight) { q.items = append(q.items, f) }

func (q *fifo) pop() *flight {
	f := q.first()
	if q.head++; q.head*2 >= len(q.items) {
		q.items, q.head = q.items[:copy(q.items, q.items[q.head:])], 0
	}
	return f
}

package fetch

import (
	"container/list"
	"context"
	"sync"
	"time"
)

// queue hands out a host's fetch slots: by priority, then to each client in turn, within its layer's share.
type queue struct {
	mu                   sync.Mutex
	active               int
	maxActive, maxQueued int
	waiting              [priorityCount]roundRobin
	shares
}

// roundRobin is the turns that wait at one priority.
type roundRobin struct {
	order    list.List // of *clientQueue; the front one is served next, and then goes to the back
	byClient map[uint64]*clientQueue
	byLayer  map[string]int
	turns    int
}

// clientQueue is one client's turns, oldest first.
type clientQueue struct {
	turns list.List
	place *list.Element // in order
}

func (r *roundRobin) length(client uint64) int {
	if l := r.byClient[client]; l != nil {
		return l.turns.Len()
	}
	return 0
}

func (r *roundRobin) longest() (longest *clientQueue) {
	for _, l := range r.byClient {
		if longest == nil || l.turns.Len() > longest.turns.Len() {
			longest = l
		}
	}
	return longest
}

func (q *queue) resize(maxActive, maxQueued int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.maxActive, q.maxQueued = maxActive, maxQueued
	q.dispatch()
}

// slotsFor keeps an eighth of the slots free of work that nobody is waiting for.
func (q *queue) slotsFor(priority Priority) int {
	if priority >= Prefetch {
		return max(1, q.maxActive*7/8)
	}
	return q.maxActive
}

func (q *queue) mayStart(layer string, priority Priority) bool {
	return q.active < q.slotsFor(priority) && q.allow(layer, q.maxActive-q.active)
}

func (q *queue) start(t *Turn) {
	q.active++
	q.count(t.layer, 1)
}

func (q *queue) release(t *Turn) {
	q.active--
	q.count(t.layer, -1)
	q.dispatch()
}

// acquire waits for a slot. Each priority has a bound of its own, so background
// work never takes a client's place in the queue.
func (q *queue) acquire(ctx context.Context, t *Turn) error {
	q.mu.Lock()
	if q.waiting[t.priority].byLayer[t.layer] == 0 && q.mayStart(t.layer, t.priority) {
		q.start(t)
		q.mu.Unlock()
		return nil
	}
	if !q.makeRoom(t) {
		q.mu.Unlock()
		return errQueueFull
	}
	t.outcome = make(chan error, 1)
	q.enqueue(t)
	q.dispatch() // a layer that was slowed down gets its slots back with time alone
	q.mu.Unlock()

	select {
	case err := <-t.outcome:
		return err
	case <-ctx.Done():
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if t.line != nil {
		q.dequeue(t)
	} else if <-t.outcome == nil { // granted between the cancellation and the lock
		q.release(t)
	}
	return ctx.Err()
}

// makeRoom reports whether t may wait. A full queue refuses the newest turn of the client that has the most.
func (q *queue) makeRoom(t *Turn) bool {
	r := &q.waiting[t.priority]
	if r.turns < q.maxQueued {
		return true
	}
	longest := r.longest()
	if longest == nil || longest.turns.Len() <= r.length(t.client)+1 {
		return false
	}
	refused := longest.turns.Back().Value.(*Turn)
	q.dequeue(refused)
	refused.outcome <- errQueueFull
	return true
}

func (q *queue) enqueue(t *Turn) {
	r := &q.waiting[t.priority]
	if r.byClient == nil {
		r.byClient, r.byLayer = map[uint64]*clientQueue{}, map[string]int{}
	}
	t.line = r.byClient[t.client]
	if t.line == nil {
		t.line = &clientQueue{}
		t.line.place, r.byClient[t.client] = r.order.PushBack(t.line), t.line
	}
	t.place = t.line.turns.PushBack(t)
	r.byLayer[t.layer]++
	r.turns++
}

func (q *queue) dequeue(t *Turn) {
	r := &q.waiting[t.priority]
	t.line.turns.Remove(t.place)
	if t.line.turns.Len() == 0 {
		r.order.Remove(t.line.place)
		delete(r.byClient, t.client)
	}
	r.byLayer[t.layer]--
	if r.byLayer[t.layer] == 0 {
		delete(r.byLayer, t.layer)
	}
	r.turns--
	t.line, t.place = nil, nil
}

func (q *queue) dispatch() {
	for priority := range priorityCount {
		for t := q.next(priority); t != nil; t = q.next(priority) {
			q.waiting[priority].order.MoveToBack(t.line.place)
			q.dequeue(t)
			q.start(t)
			t.outcome <- nil
		}
	}
}

// next returns the first turn that may start, or nil.
func (q *queue) next(priority Priority) *Turn {
	r := &q.waiting[priority]
	// The layers are far fewer than the turns, and usually none of them may start.
	if q.active >= q.slotsFor(priority) || !q.anyMayStart(r, priority) {
		return nil
	}
	for l := r.order.Front(); l != nil; l = l.Next() {
		for place := l.Value.(*clientQueue).turns.Front(); place != nil; place = place.Next() {
			if t := place.Value.(*Turn); q.mayStart(t.layer, priority) {
				return t
			}
		}
	}
	return nil
}

func (q *queue) anyMayStart(r *roundRobin, priority Priority) bool {
	for layer := range r.byLayer {
		if q.mayStart(layer, priority) {
			return true
		}
	}
	return false
}

// addLayer notes that a layer's fetches go to this host.
func (q *queue) addLayer(layer string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.add(layer)
}

// slowDown halves the number of fetches that a layer may run at once, because one that began at started has met an overloaded origin.
func (q *queue) slowDown(layer string, started time.Time) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.halve(layer, started, time.Now())
}

func (q *queue) load() Load {
	q.mu.Lock()
	defer q.mu.Unlock()
	load := Load{Active: q.active, Max: q.maxActive}
	for priority := range q.waiting {
		load.Queued += q.waiting[priority].turns
	}
	return load
}

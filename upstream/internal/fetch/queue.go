package fetch

import (
	"container/list"
	"context"
	"sync"
)

// Priority orders the fetches that wait for one origin.
type Priority uint8

// The priorities, highest first.
const (
	Demand Priority = iota
	Refresh
	Prefetch
	Seed
	priorityCount
)

// Turn is one fetch's place in its origin's queue.
type Turn struct {
	queue *queue
	guard *Guard
	z     uint8
	// The rest is guarded by queue.mu.
	priority Priority
	place    *list.Element // nil unless waiting
	granted  chan struct{}
}

// Raise moves the turn up to a priority, if that is higher than its own.
func (t *Turn) Raise(priority Priority) {
	q := t.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	if priority >= t.priority {
		return
	}
	if t.place != nil {
		q.waiting[t.priority].Remove(t.place)
		t.place = q.waiting[priority].PushBack(t)
	}
	t.priority = priority
	q.dispatch()
}

// queue hands out a host's fetch slots: by priority, then first come, first served.
type queue struct {
	mu                   sync.Mutex
	active               int
	maxActive, maxQueued int
	waiting              [priorityCount]list.List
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

// acquire waits for a slot. Each priority has a bound of its own, so background
// work never takes a client's place in the queue.
func (q *queue) acquire(ctx context.Context, t *Turn) error {
	q.mu.Lock()
	// After every dispatch, a free slot means that nobody entitled to it is waiting.
	if q.active < q.slotsFor(t.priority) {
		q.active++
		q.mu.Unlock()
		return nil
	}
	if q.waiting[t.priority].Len() >= q.maxQueued {
		q.mu.Unlock()
		return errQueueFull
	}
	t.granted = make(chan struct{})
	t.place = q.waiting[t.priority].PushBack(t)
	q.mu.Unlock()

	select {
	case <-t.granted:
		return nil
	case <-ctx.Done():
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if t.place == nil { // granted between the cancellation and the lock
		q.active--
		q.dispatch()
	} else {
		q.waiting[t.priority].Remove(t.place)
		t.place = nil
	}
	return ctx.Err()
}

func (q *queue) release() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.active--
	q.dispatch()
}

func (q *queue) dispatch() {
	for priority := range priorityCount {
		line := &q.waiting[priority]
		for line.Len() > 0 && q.active < q.slotsFor(priority) {
			t := line.Remove(line.Front()).(*Turn)
			t.place = nil
			q.active++
			close(t.granted)
		}
	}
}

func (q *queue) load() Load {
	q.mu.Lock()
	defer q.mu.Unlock()
	load := Load{Active: q.active, Max: q.maxActive}
	for priority := range q.waiting {
		load.Queued += q.waiting[priority].Len()
	}
	return load
}

package fetch

import (
	"container/list"
	"context"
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
	host  *host
	layer string
	// The rest is guarded by queue.mu.
	client   uint64
	priority Priority
	line     *clientQueue  // nil unless waiting
	place    *list.Element // in line
	outcome  chan error    // nil for a slot
}

// Wait returns when the origin has room for the fetch. After a nil error the caller must call Release.
func (t *Turn) Wait(ctx context.Context) error {
	err := t.host.queue.acquire(ctx, t)
	if err != nil && ctx.Err() == nil {
		t.host.rejected.Add(1)
	}
	return err
}

// Release gives back the room that Wait found.
func (t *Turn) Release() {
	q := &t.host.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	q.release(t)
}

// Join says that another client wants the same fetch. The turn becomes that client's if it then comes sooner.
func (t *Turn) Join(client uint64, priority Priority) {
	q := &t.host.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	waiting := t.line != nil
	shorterLine := waiting && priority == t.priority && q.waiting[priority].length(client)+1 < t.line.turns.Len()
	if priority >= t.priority && !shorterLine {
		return
	}
	if waiting {
		q.dequeue(t)
	}
	t.client, t.priority = client, priority
	if waiting {
		q.enqueue(t)
		q.dispatch()
	}
}

// Owner returns the client and the priority that the turn now has.
func (t *Turn) Owner() (client uint64, priority Priority) {
	q := &t.host.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	return t.client, t.priority
}

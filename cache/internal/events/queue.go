package events

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"foretile/cache/internal/lossy"
	"foretile/internal/wait"
)

const (
	batchInterval  = 5 * time.Millisecond
	stripeSizeLog2 = 12
)

// Queue carries events from the read path to the observers, in batches.
type Queue struct {
	buffer *lossy.Buffer[Event]
	// asleep is set while there is no traffic, so that an idle proxy runs no timer.
	asleep  atomic.Bool
	wake    chan struct{}
	stop    chan struct{}
	stopped chan struct{}

	observers atomic.Pointer[[]Observer] // replaced whole, and never changed
}

// NewQueue returns a running queue. Close it when done.
func NewQueue() *Queue {
	q := &Queue{buffer: lossy.New[Event](stripeSizeLog2), wake: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{})}
	q.observers.Store(new([]Observer))
	go q.run()
	return q
}

// Watch adds an observer. Only the queue's owner may call it.
func (q *Queue) Watch(observer Observer) {
	q.observers.Store(new(append(slices.Clone(*q.observers.Load()), observer)))
}

// Push never waits: if the queue is full, the event is lost.
func (q *Queue) Push(event Event) {
	if len(*q.observers.Load()) == 0 {
		return
	}
	q.buffer.Push(event.Client, event)
	if q.asleep.Load() && q.asleep.CompareAndSwap(true, false) {
		wait.Wake(q.wake)
	}
}

func (q *Queue) run() {
	defer close(q.stopped)
	var batch []Event
	timer := time.NewTimer(batchInterval)
	defer timer.Stop()
	for {
		select {
		case <-q.stop:
			return
		case <-q.wake:
		case <-timer.C:
		}
		batch = q.buffer.Drain(batch[:0])
		if len(batch) == 0 {
			// A push just before this store does not wake us, so look once more after it.
			q.asleep.Store(true)
			batch = q.buffer.Drain(batch)
			if len(batch) == 0 {
				continue
			}
		}
		q.deliver(batch)
		clear(batch) // or it would keep evicted tiles alive
		timer.Reset(batchInterval)
	}
}

func (q *Queue) deliver(batch []Event) {
	for i := 1; i < len(batch); i++ {
		if batch[i].Time < batch[i-1].Time {
			slices.SortStableFunc(batch, func(a, b Event) int { return cmp.Compare(a.Time, b.Time) })
			break
		}
	}
	for _, observer := range *q.observers.Load() {
		observer.Observe(batch)
	}
}

// Close stops the delivery of events.
func (q *Queue) Close() {
	close(q.stop)
	<-q.stopped
}

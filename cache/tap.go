package cache

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"foretile/cache/internal/lossy"
)

const (
	tapInterval   = 5 * time.Millisecond
	tapStripeLog2 = 12
)

// tap carries events from the read path to the observers, in batches.
type tap struct {
	buffer *lossy.Buffer[Event]
	// asleep is set while there is no traffic, so that an idle proxy runs no timer.
	asleep  atomic.Bool
	watched atomic.Bool
	wake    chan struct{}
	stop    chan struct{}
	stopped chan struct{}

	mu        sync.Mutex
	observers []Observer
}

func newTap() *tap {
	t := &tap{buffer: lossy.New[Event](tapStripeLog2), wake: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{})}
	go t.run()
	return t
}

func (t *tap) add(observer Observer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.observers = append(t.observers, observer)
	t.watched.Store(true)
}

func (t *tap) push(event Event) {
	if !t.watched.Load() {
		return
	}
	t.buffer.Push(event.Client, event)
	if t.asleep.Load() && t.asleep.CompareAndSwap(true, false) {
		select {
		case t.wake <- struct{}{}:
		default:
		}
	}
}

func (t *tap) run() {
	defer close(t.stopped)
	var batch []Event
	timer := time.NewTimer(tapInterval)
	defer timer.Stop()
	for {
		select {
		case <-t.stop:
			return
		case <-t.wake:
		case <-timer.C:
		}
		if batch = t.buffer.Drain(batch[:0]); len(batch) == 0 {
			// A push just before this store does not wake us, so look once more after it.
			t.asleep.Store(true)
			if batch = t.buffer.Drain(batch); len(batch) == 0 {
				continue
			}
		}
		t.deliver(batch)
		clear(batch) // or it would keep evicted tiles alive
		timer.Reset(tapInterval)
	}
}

func (t *tap) deliver(batch []Event) {
	for i := 1; i < len(batch); i++ {
		if batch[i].Time < batch[i-1].Time {
			slices.SortStableFunc(batch, func(a, b Event) int { return cmp.Compare(a.Time, b.Time) })
			break
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, observer := range t.observers {
		observer.Observe(batch)
	}
}

func (t *tap) close() {
	close(t.stop)
	<-t.stopped
}

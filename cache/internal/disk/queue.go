package disk

import (
	"context"
	"sync"
	"time"

	"foretile/internal/wait"
	"foretile/tile"
)

const (
	maxQueuedBytes = 32 << 20
	// batchDelay lets tiles gather, so that a burst of misses costs one wake-up and one write.
	batchDelay = 10 * time.Millisecond
	// upkeepPeriod is the time between calls of upkeep, and between attempts to write to a failing disk.
	upkeepPeriod = time.Second
)

type keyedTile struct {
	key  tile.Key
	tile *tile.Tile
}

// queue holds the tiles that wait for the writer.
type queue struct {
	mu      sync.Mutex
	waiting []keyedTile
	bytes   int64 // of waiting, and of what the writer has taken but not finished
	wake    chan struct{}
	// awaited is the writer's next pass, if Persist is waiting for it. hurry then cuts batchDelay short.
	awaited *pass
	hurry   chan struct{}
}

// pass is one emptying of the queue. err is set before done is closed.
type pass struct {
	done chan struct{}
	err  error
}

func queueCost(t *tile.Tile) int64 { return frameBound(t) + minTileCost }

// Put queues a write, and drops it if the queue is full. Read finds a queued tile.
func (t *Tier) Put(key tile.Key, fresh *tile.Tile) {
	q := &t.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.bytes+queueCost(fresh) > maxQueuedBytes {
		t.dropped.Add(1)
		t.forgetOlder(key)
		return
	}
	t.enqueue(key, fresh)
}

// enqueue needs the queue's lock.
func (t *Tier) enqueue(key tile.Key, fresh *tile.Tile) {
	q := &t.queue
	t.index.enqueue(key, fresh)
	q.bytes += queueCost(fresh)
	t.options.Budget.Queued(len(fresh.Body))
	q.waiting = append(q.waiting, keyedTile{key, fresh})
	if len(q.waiting) == 1 {
		wait.Wake(q.wake)
	}
}

// forgetOlder hides a tile's older version when the write of its newer one is lost. Otherwise
// a client that has seen the new one could be given the old.
func (t *Tier) forgetOlder(key tile.Key) {
	hash := key.Hash()
	if at, ok := t.index.peek(hash); ok {
		t.index.remove(hash, at)
	}
}

func (t *Tier) runWriter(ctx context.Context) {
	upkeep := time.NewTicker(upkeepPeriod)
	defer upkeep.Stop()
	for {
		select {
		case <-t.queue.wake:
			if t.writeAlarm.raised.Load() {
				wait.For(ctx, upkeepPeriod)
			} else {
				wait.ForOrUntil(ctx, batchDelay, t.queue.hurry)
			}
			t.drain()
		case <-upkeep.C:
			t.upkeep()
		case <-ctx.Done():
			t.drain()
			t.release()
			return
		}
	}
}

func (t *Tier) drain() {
	q := &t.queue
	q.mu.Lock()
	tiles, awaited := q.waiting, q.awaited
	q.waiting, q.awaited = nil, nil
	q.mu.Unlock()

	t.mu.Lock()
	written, err := t.write(tiles)
	if err != nil {
		t.writeFailed(err)
	} else if written > 0 && t.writeAlarm.clear() {
		t.log.Info("disk cache is writable again")
	}
	t.publishSizes()
	t.mu.Unlock()

	var cost int64
	for _, queued := range tiles {
		if err != nil {
			t.forgetOlder(queued.key)
		}
		t.index.dequeue(queued.key, queued.tile)
		cost += queueCost(queued.tile)
		t.options.Budget.Queued(-len(queued.tile.Body))
	}
	q.mu.Lock()
	q.bytes -= cost
	q.mu.Unlock()
	t.writes.Add(uint64(written))
	t.dropped.Add(uint64(len(tiles) - written))
	if awaited != nil {
		awaited.err = err
		close(awaited.done)
	}
}

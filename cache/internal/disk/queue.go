package disk

import (
	"sync"
	"time"

	"foretile/tile"
)

const (
	maxQueuedBytes = 32 << 20
	// linger lets tiles gather, so that a burst of misses costs one wake-up and one write.
	linger = 10 * time.Millisecond
	// upkeepPeriod is also how long a disk rests after a failed write.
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
}

func queueCost(t *tile.Tile) int64 { return frameBound(t) + minTileCost }

// Put queues a write, and drops it if the queue is full. Get finds a queued tile.
func (t *Tier) Put(key tile.Key, fresh *tile.Tile) {
	q := &t.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.bytes+queueCost(fresh) > maxQueuedBytes {
		t.dropped.Add(1)
		t.forgetOlder(key)
		return
	}
	t.index.enqueue(key, fresh)
	q.bytes += queueCost(fresh)
	q.waiting = append(q.waiting, keyedTile{key, fresh})
	if len(q.waiting) == 1 {
		select {
		case q.wake <- struct{}{}:
		default:
		}
	}
}

// forgetOlder follows a lost write, so that a client who has seen the new tile is not
// given the one before it.
func (t *Tier) forgetOlder(key tile.Key) {
	hash := key.Hash()
	if at, ok := t.index.peek(hash); ok {
		t.index.remove(hash, at)
	}
}

// run is the writer.
func (t *Tier) run() {
	defer close(t.stopped)
	upkeep := time.NewTicker(upkeepPeriod)
	defer upkeep.Stop()
	for {
		select {
		case <-t.queue.wake:
			if t.writeAlarm.raised.Load() {
				waitFor(t.stop, upkeepPeriod)
			} else {
				waitFor(t.stop, linger)
			}
			t.drain()
		case <-upkeep.C:
			t.upkeep()
		case <-t.stop:
			t.drain()
			t.release()
			return
		}
	}
}

func (t *Tier) drain() {
	q := &t.queue
	q.mu.Lock()
	tiles := q.waiting
	q.waiting = nil
	q.mu.Unlock()

	t.mu.Lock()
	written, err := t.write(tiles)
	if err != nil {
		t.writeFailed(err)
	} else if written > 0 && t.writeAlarm.clear() {
		t.options.Log.Info("disk cache is writable again", "path", t.options.Path)
	}
	t.bytes.Store(t.used())
	t.mu.Unlock()

	var cost int64
	for _, queued := range tiles {
		if err != nil {
			t.forgetOlder(queued.key)
		}
		t.index.dequeue(queued.key, queued.tile)
		cost += queueCost(queued.tile)
	}
	q.mu.Lock()
	q.bytes -= cost
	q.mu.Unlock()
	t.writes.Add(uint64(written))
	t.dropped.Add(uint64(len(tiles) - written))
}

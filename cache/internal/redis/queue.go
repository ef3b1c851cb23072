package redis

import (
	"context"
	"slices"

	"foretile/cache/internal/placement"
	"foretile/tile"
)

// A write past either bound of a node's queue is dropped.
const (
	maxQueuedWrites = 8192
	maxQueuedBytes  = 64 << 20
)

// A batch is small because Redis serves no read while it stores one.
const (
	maxBatchTiles = 32
	maxBatchBytes = 1 << 20
)

type write struct {
	key    tile.Key
	tile   *tile.Tile // nil in a write that only marks a place in the queue
	isCopy bool
	// isSibling marks a tile that nobody asked for, which starts with no score.
	isSibling bool
	// done is called once the tile is readable or given up, and may be nil. It is told false too if only another tile of the batch failed.
	done func(stored bool)
}

func (w write) bytes() int {
	if w.tile == nil {
		return 0
	}
	return len(w.tile.Body)
}

// put queues a write, and never waits. It goes to holders, the homes known to have an older version, so that it keeps its
// eviction score there. With none, it picks the home with more to spare. It replaces the tile's copies too.
func (t *Tier) put(w write, holders []int) {
	holders = slices.DeleteFunc(holders, func(node int) bool { return !t.up(node) })
	if len(holders) == 0 {
		homes := t.homes(w.key)
		if len(homes) == 0 { // every node is down, and this one counts the loss
			homes = []int{0}
		}
		holders = []int{placement.Roomiest(homes, func(node int) placement.Spare { return t.stores[node].spare() })}
	}
	for _, node := range holders {
		t.stores[node].enqueue(w)
		w.done = nil
	}
	if t.replicator == nil {
		return
	}
	t.replicator.mu.Lock()
	t.replicator.router.Forget(w.key)
	t.replicator.mu.Unlock()
	for _, node := range t.plan().Holders(w.key) {
		if !slices.Contains(holders, node) && t.up(node) {
			t.stores[node].enqueue(write{key: w.key, tile: w.tile, isCopy: true})
		}
	}
}

func (s *store) enqueue(w write) {
	s.budget.Queued(w.bytes())
	if s.queuedBytes.Add(int64(w.bytes())) <= maxQueuedBytes && s.Healthy() {
		select {
		case s.writes <- w:
			return
		default:
		}
	}
	s.dropped.Add(1)
	s.finish(w, false)
}

func (s *store) finish(w write, stored bool) {
	s.queuedBytes.Add(-int64(w.bytes()))
	s.budget.Queued(-w.bytes())
	if w.done != nil {
		w.done(stored)
	}
}

// keepWriting runs until closing is closed and the queue is empty, or until ctx ends.
func (s *store) keepWriting(ctx context.Context, closing <-chan struct{}) {
	for ctx.Err() == nil {
		var writes []write
		select {
		case w := <-s.writes:
			writes = append(writes, w)
		case <-closing:
			if len(s.writes) == 0 {
				return
			}
			continue
		}
		for bytes := writes[0].bytes(); len(s.writes) > 0 && len(writes) < maxBatchTiles && bytes < maxBatchBytes; {
			w := <-s.writes
			writes, bytes = append(writes, w), bytes+w.bytes()
		}
		tiles := slices.DeleteFunc(slices.Clone(writes), func(w write) bool { return w.tile == nil })
		err := s.write(ctx, tiles) // counted and logged there
		for _, w := range writes {
			s.finish(w, err == nil)
		}
	}
}

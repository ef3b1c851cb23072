package disk

import (
	"maps"
	"sync"
	"sync/atomic"

	"foretile/tile"
)

const (
	shardCount = 256
	usedBit    = 1 << 31
)

// location is where a record is. It holds no pointers, so the collector skips the index.
type location struct {
	segment, offset uint32
	lengthAndUsed   uint32 // usedBit marks a tile that was read since it was written
}

func (l location) length() int { return int(l.lengthAndUsed &^ usedBit) }
func (l location) used() bool  { return l.lengthAndUsed&usedBit != 0 }
func (l location) same(other location) bool {
	return l.segment == other.segment && l.offset == other.offset
}

// index maps a key's hash to its newest record. Of two keys with one hash it keeps the
// later, and the reader compares the key in the record.
type index struct {
	shards [shardCount]shard
	count  atomic.Int64
}

type shard struct {
	mu      sync.Mutex
	written map[uint64]location
	// queued is under the same lock, so that a tile is always found in one or the other.
	queued map[tile.Key]*tile.Tile
	_      [40]byte // a cache line for each lock
}

func (x *index) lock(hash uint64) *shard {
	s := &x.shards[hash%shardCount]
	s.mu.Lock()
	return s
}

// use returns a queued tile, or else the place of a record, which it marks as used.
func (x *index) use(key tile.Key, hash uint64) (queued *tile.Tile, at location, written bool) {
	s := x.lock(hash)
	defer s.mu.Unlock()
	if queued = s.queued[key]; queued != nil {
		return queued, at, false
	}
	at, written = s.written[hash]
	if written && !at.used() {
		at.lengthAndUsed |= usedBit
		s.written[hash] = at
	}
	return nil, at, written
}

func (x *index) peek(hash uint64) (location, bool) {
	s := x.lock(hash)
	defer s.mu.Unlock()
	at, ok := s.written[hash]
	return at, ok
}

func (x *index) isQueued(key tile.Key) bool {
	s := x.lock(key.Hash())
	defer s.mu.Unlock()
	return s.queued[key] != nil
}

func (x *index) set(hash uint64, at location) {
	s := x.lock(hash)
	defer s.mu.Unlock()
	if s.written == nil {
		s.written = map[uint64]location{}
	}
	before := len(s.written)
	s.written[hash] = at
	x.count.Add(int64(len(s.written) - before))
}

// remove forgets a record, unless a newer one has taken its place.
func (x *index) remove(hash uint64, at location) bool {
	s := x.lock(hash)
	defer s.mu.Unlock()
	if now, ok := s.written[hash]; !ok || !now.same(at) {
		return false
	}
	delete(s.written, hash)
	x.count.Add(-1)
	return true
}

// removeSegment walks the whole index, for a segment whose own list of tiles is lost.
func (x *index) removeSegment(id uint32) (removed int) {
	for i := range uint64(shardCount) {
		s := x.lock(i)
		before := len(s.written)
		maps.DeleteFunc(s.written, func(_ uint64, at location) bool { return at.segment == id })
		removed += before - len(s.written)
		s.mu.Unlock()
	}
	x.count.Add(-int64(removed))
	return removed
}

func (x *index) enqueue(key tile.Key, t *tile.Tile) {
	s := x.lock(key.Hash())
	defer s.mu.Unlock()
	if s.queued == nil {
		s.queued = map[tile.Key]*tile.Tile{}
	}
	s.queued[key] = t
}

// dequeue forgets a queued tile, unless a newer one has taken its place.
func (x *index) dequeue(key tile.Key, t *tile.Tile) {
	s := x.lock(key.Hash())
	defer s.mu.Unlock()
	if s.queued[key] == t {
		delete(s.queued, key)
	}
}

func (x *index) clear() {
	for i := range uint64(shardCount) {
		s := x.lock(i)
		x.count.Add(-int64(len(s.written)))
		s.written = nil
		s.mu.Unlock()
	}
}

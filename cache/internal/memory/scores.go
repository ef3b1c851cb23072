package memory

import (
	"math"
	"time"

	"foretile/cache/internal/evict"
	"foretile/tile"
)

// scanChunk is how many tiles Hottest and Requested read before they let others have the lock.
const scanChunk = 4096

// Scored is a tile's key and its popularity: roughly, its number of recent requests.
type Scored struct {
	Key   tile.Key
	Score float64
}

// Score returns a tile's popularity, or false if it is not in memory.
func (m *Tier) Score(key tile.Key) (float64, bool) {
	if m.Get(key) == nil {
		return 0, false
	}
	m.lock()
	defer m.mu.Unlock()
	entry, found := m.index.Load(key)
	if !found {
		return 0, false
	}
	s, _ := m.scored(entry.handle)
	return s.Score, true
}

func (m *Tier) scored(h evict.Handle) (Scored, bool) {
	key, ranked := m.space.Ranked(h)
	switch {
	case !ranked:
		return Scored{}, false
	case m.scorer != nil:
		return Scored{key, m.scorer.Score(h)}, true
	default:
		return Scored{key, float64(m.slots[h].requests)}, true
	}
}

// Hottest returns up to n of the most popular tiles in memory, best first.
func (m *Tier) Hottest(n int) []Scored {
	if n <= 0 {
		return nil
	}
	best := NewTop(n)
	var chunk []Scored
	for from, more := 0, true; more; from += scanChunk {
		chunk, more = m.scan(chunk[:0], from, best.threshold)
		for _, s := range chunk {
			best.Add(s)
		}
	}
	return best.Sorted()
}

// scan appends the tiles in one chunk of handles that score above threshold.
func (m *Tier) scan(dst []Scored, from int, threshold float64) (_ []Scored, more bool) {
	m.lock()
	defer m.mu.Unlock()
	end := min(from+scanChunk, len(m.slots))
	for h := from; h < end; h++ {
		if s, ok := m.scored(evict.Handle(h)); ok && s.Score > threshold {
			dst = append(dst, s)
		}
	}
	return dst, end < len(m.slots)
}

// Restore stores a tile with a score from Hottest, for a warm start. It leaves a tile
// that is already there alone, and reports false when this one would need an eviction.
func (m *Tier) Restore(key tile.Key, t *tile.Tile, score float64) bool {
	a := evict.Arrival{Key: key, Bytes: cost(t), Why: evict.Unasked, Time: time.Now().UnixNano()}
	m.lock()
	defer m.mu.Unlock()
	if m.Get(key) != nil {
		return true
	}
	if !m.hasRoom(m.space.Bytes() + a.Bytes) {
		return false
	}
	h := m.store(a, t)
	// Scores come from a file, and NaN or infinity would pin the tile for good.
	if score > 0 && score < math.MaxFloat32 {
		m.slots[h].requests = float32(score)
		if m.scorer != nil {
			m.scorer.SetScore(h, score)
		}
	}
	return true
}

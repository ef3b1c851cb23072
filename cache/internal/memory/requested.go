package memory

import (
	"context"
	"iter"
	"math"
	"slices"

	"foretile/cache/internal/evict"
	"foretile/tile"
)

// listed is a tile as Requested found it. It may be evicted while the lock is not held.
type listed struct {
	key        tile.Key
	handle     evict.Handle
	generation uint32
}

// Requested yields, in no order, the chosen tiles that clients have asked for. It leaves out any that has been rewarmed
// maxUnused times since its last request. The lock is held for one chunk at a time, and never while chosen or the caller runs.
func (m *Tier) Requested(ctx context.Context, maxUnused uint8, chosen func(tile.Key) bool) iter.Seq[Scored] {
	return func(yield func(Scored) bool) {
		var chunk []listed
		var scored []Scored
		for from, more := 0, true; more && ctx.Err() == nil; from += scanChunk {
			chunk, more = m.listRequested(chunk[:0], from, maxUnused)
			chunk = slices.DeleteFunc(chunk, func(l listed) bool { return !chosen(l.key) })
			scored = m.scoreListed(scored[:0], chunk)
			for _, s := range scored {
				if !yield(s) {
					return
				}
			}
		}
	}
}

func (m *Tier) listRequested(dst []listed, from int, maxUnused uint8) (_ []listed, more bool) {
	m.lock()
	defer m.mu.Unlock()
	end := min(from+scanChunk, len(m.slots))
	for h := evict.Handle(from); int(h) < end; h++ {
		if s := &m.slots[h]; s.requests > 0 && s.unusedRewarms < maxUnused {
			key, _ := m.space.Ranked(h)
			dst = append(dst, listed{key, h, s.generation})
		}
	}
	return dst, end < len(m.slots)
}

func (m *Tier) scoreListed(dst []Scored, chunk []listed) []Scored {
	if len(chunk) == 0 {
		return dst
	}
	m.lock()
	defer m.mu.Unlock()
	for _, l := range chunk {
		if s, ok := m.scored(l.handle); ok && s.Score > 0 && m.slots[l.handle].generation == l.generation {
			dst = append(dst, s)
		}
	}
	return dst
}

// NoteRewarm counts a fetch of a tile that no client asked for. Its next request clears the count.
func (m *Tier) NoteRewarm(key tile.Key) {
	m.lock()
	defer m.mu.Unlock()
	if entry, found := m.index.Load(key); found {
		s := &m.slots[entry.handle]
		s.unusedRewarms = min(s.unusedRewarms, math.MaxUint8-1) + 1
	}
}

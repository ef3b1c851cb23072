package predict

import (
	"math"

	"foretile/cache/internal/evict"
	"foretile/cache/internal/gudc"
	"foretile/tile"
)

const (
	// A cache with more tiles than this is shadowed by a sample of its keys.
	maxShadowTiles = 1 << 15
	// awaited is the expiry of an entry whose size and lifetime are not known yet.
	awaited = math.MaxInt64
)

// shadow is the cache as it would be without prefetch: keys and sizes, under the same policy.
type shadow struct {
	capacity  int64
	newPolicy func(int64) (evict.Policy, error)
	cache     *evict.Cache
	tiles     []shadowTile // by handle
	scale     uint64       // one key in this many is kept; a power of two
	meanBytes float64
}

type shadowTile struct{ bytes, freshUntil int64 }

func newShadow(capacity int64, newPolicy func(int64) (evict.Policy, error)) (shadow, error) {
	p, err := newPolicy(capacity)
	if err != nil {
		return shadow{}, err
	}
	return shadow{capacity: capacity, newPolicy: newPolicy, cache: evict.NewCache(capacity, p), scale: 1}, nil
}

func (s *shadow) samples(id uint64) bool { return id&(s.scale-1) == 0 }

// request takes a zero t for a tile that is still on its way.
func (s *shadow) request(r *Request, key tile.Key, id uint64, t Stored) {
	if !s.samples(id) {
		return
	}
	if h, ok := s.cache.Find(key); ok && r.Time < s.tiles[h].freshUntil {
		s.cache.Touch(h, r.Client, r.Time)
		return
	}
	r.Origin.unmatched = min(r.Origin.unmatched+1, maxUnmatched)
	a := evict.Arrival{Key: key, Bytes: t.Bytes, Why: evict.Demanded, Client: r.Client, Time: r.Time}
	if t.Bytes == 0 {
		a.Bytes = int64(s.meanBytes)
		s.put(a, awaited)
	} else {
		s.put(a, r.Time+int64(t.Lifetime))
	}
	if s.cache.Len() > maxShadowTiles {
		s.halve(r.Time)
	}
}

func (s *shadow) loaded(key tile.Key, id uint64, t Stored, now int64) {
	if !s.samples(id) {
		return
	}
	if t.Bytes > 0 {
		s.meanBytes += (float64(t.Bytes) - s.meanBytes) / 64
	}
	if h, ok := s.cache.Find(key); ok && s.tiles[h].freshUntil == awaited {
		s.put(evict.Arrival{Key: key, Bytes: t.Bytes, Why: evict.Unasked, Time: now}, now+int64(t.Lifetime))
	}
}

// void turns the last request for a tile into a miss, if it was taken for a hit.
func (s *shadow) void(key tile.Key, o *Origin) {
	if h, ok := s.cache.Find(key); ok && s.tiles[h].freshUntil != awaited {
		s.tiles[h].freshUntil = awaited
		o.unmatched++
	}
}

func (s *shadow) put(a evict.Arrival, freshUntil int64) {
	if h, ok := s.cache.Put(a); ok {
		*evict.Slot(&s.tiles, h) = shadowTile{a.Bytes, freshUntil}
	}
}

// halve keeps half of the keys in half of the room. Their ranks start afresh, which costs
// little, since this happens while the cache is first filling.
func (s *shadow) halve(now int64) {
	next, err := newShadow(s.capacity/2, s.newPolicy)
	if err != nil {
		return // not for a policy that was built once already
	}
	next.scale, next.meanBytes = 2*s.scale, s.meanBytes
	for h, t := range s.tiles {
		if key, resident := s.cache.Ranked(evict.Handle(h)); resident && next.samples(gudc.ID(key)) {
			next.put(evict.Arrival{Key: key, Bytes: t.bytes, Why: evict.Demanded, Time: now}, t.freshUntil)
		}
	}
	s.cache.Close()
	*s = next
}

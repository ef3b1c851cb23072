package predict

import (
	"math"

	"foretile/cache/internal/evict"
	"foretile/cache/internal/gudc"
	"foretile/tile"
)

const (
	// Above this many tiles, the shadow cache follows only a sample of the keys.
	maxShadowTiles = 1 << 15
	// stillLoading is the expiry of an entry whose size and lifetime are not known yet.
	stillLoading = math.MaxInt64
)

// shadowCache simulates the cache as it would be without prefetch: keys and sizes, under the same
// policy. Its misses are the origin load that the budget is a share of.
type shadowCache struct {
	capacity  int64
	newPolicy func(int64) (evict.Policy, error)
	cache     *evict.Cache
	tiles     []shadowTile // by handle
	scale     uint64       // one key in this many is kept; a power of two
	meanBytes float64
}

type shadowTile struct{ bytes, freshUntil int64 }

func newShadowCache(capacity int64, newPolicy func(int64) (evict.Policy, error)) (shadowCache, error) {
	p, err := newPolicy(capacity)
	if err != nil {
		return shadowCache{}, err
	}
	return shadowCache{capacity: capacity, newPolicy: newPolicy, cache: evict.NewCache(capacity, p), scale: 1}, nil
}

func (s *shadowCache) samples(id uint64) bool { return id&(s.scale-1) == 0 }

// request takes a zero t for a tile that is still on its way.
func (s *shadowCache) request(r *Request, key tile.Key, id uint64, t Stored) {
	if !s.samples(id) {
		return
	}
	if h, ok := s.cache.Find(key); ok && r.Time < s.tiles[h].freshUntil {
		s.cache.Touch(h, r.Client, r.Time)
		return
	}
	r.Origin.shadowMisses = min(r.Origin.shadowMisses+1, maxShadowMisses)
	a := evict.Arrival{Key: key, Bytes: t.Bytes, Why: evict.Demanded, Client: r.Client, Time: r.Time}
	if t.Bytes == 0 {
		a.Bytes = int64(s.meanBytes)
		s.put(a, stillLoading)
	} else {
		s.put(a, r.Time+int64(t.Lifetime))
	}
	if s.cache.Len() > maxShadowTiles {
		s.halve(r.Time)
	}
}

func (s *shadowCache) loaded(key tile.Key, id uint64, t Stored, now int64) {
	if !s.samples(id) {
		return
	}
	if t.Bytes > 0 {
		s.meanBytes += (float64(t.Bytes) - s.meanBytes) / 64
	}
	if h, ok := s.cache.Find(key); ok && s.tiles[h].freshUntil == stillLoading {
		s.put(evict.Arrival{Key: key, Bytes: t.Bytes, Why: evict.Unasked, Time: now}, now+int64(t.Lifetime))
	}
}

// countAsMiss turns the last request for a tile into a miss, if it was taken for a hit.
func (s *shadowCache) countAsMiss(key tile.Key, o *Origin) {
	if h, ok := s.cache.Find(key); ok && s.tiles[h].freshUntil != stillLoading {
		s.tiles[h].freshUntil = stillLoading
		o.shadowMisses++
	}
}

func (s *shadowCache) put(a evict.Arrival, freshUntil int64) {
	if h, ok := s.cache.Put(a); ok {
		*evict.Slot(&s.tiles, h) = shadowTile{a.Bytes, freshUntil}
	}
}

// halve keeps half of the keys in half of the room. Their ranks start afresh, which costs
// little, since this happens while the cache is first filling.
func (s *shadowCache) halve(now int64) {
	next, err := newShadowCache(s.capacity/2, s.newPolicy)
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

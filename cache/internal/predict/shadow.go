package predict

import (
	"math"

	"foretile/cache/internal/evict"
	"foretile/cache/internal/gudc"
	"foretile/tile"
)

const (
	// Above this many tiles, the shadow cache follows only a sample of the keys.
	maxShadowTiles = 56_000
	// The number that it will come to hold is forecast while it holds from this many to twice as many.
	forecastTiles = 1 << 12
	// Beyond this many fetches in progress, the oldest end early.
	maxShadowFetches = 1 << 12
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
	// A missed tile is stored when the origin would have answered. Storing it at once would
	// evict others early, and in a small cache that adds misses which are not real.
	fetches    map[tile.Key]shadowFetch
	fetchOrder []tile.Key
}

type shadowFetch struct {
	tile   Stored // zero until it is known
	client uint64
	joined int // requests after the first
	endsAt int64
}

type shadowTile struct{ bytes, freshUntil int64 }

func newShadowCache(capacity int64, newPolicy func(int64) (evict.Policy, error)) (shadowCache, error) {
	p, err := newPolicy(capacity)
	if err != nil {
		return shadowCache{}, err
	}
	return shadowCache{capacity: capacity, newPolicy: newPolicy, cache: evict.NewCache(capacity, p), scale: 1, fetches: map[tile.Key]shadowFetch{}}, nil
}

func (s *shadowCache) samples(id uint64) bool { return id&(s.scale-1) == 0 }

// request takes a zero t for a tile that is still on its way.
func (s *shadowCache) request(r *Request, key tile.Key, id uint64, t Stored) {
	if !s.samples(id) {
		return
	}
	s.endDueFetches(r.Time)
	if h, ok := s.cache.Find(key); ok && r.Time < s.tiles[h].freshUntil {
		s.cache.Touch(h, r.Client, r.Time)
		return
	}
	if f, fetching := s.fetches[key]; fetching {
		f.joined++
		s.fetches[key] = f
		return
	}
	r.Origin.shadowMisses = min(r.Origin.shadowMisses+1, maxShadowMisses)
	endsAt := r.Time + r.Origin.latency()
	s.fetches[key] = shadowFetch{tile: t, client: r.Client, endsAt: endsAt}
	s.fetchOrder = append(s.fetchOrder, key)
}

func (s *shadowCache) endDueFetches(now int64) {
	done := 0
	for ; done < len(s.fetchOrder); done++ {
		key := s.fetchOrder[done]
		f, fetching := s.fetches[key]
		if !fetching {
			continue
		}
		if f.endsAt > now && len(s.fetchOrder)-done < maxShadowFetches {
			break
		}
		s.endFetch(key, f, min(f.endsAt, now))
	}
	s.fetchOrder = s.fetchOrder[done:]
	for s.outgrows() {
		s.halve(now)
	}
}

// outgrows reports whether there are too many tiles, or would be once the cache is full. Halving loses
// what the policy knows, so it is best done early. Half of the bound is spare, as a policy may favour small tiles.
func (s *shadowCache) outgrows() bool {
	tiles := float64(s.cache.Len())
	whenFull := tiles * float64(s.capacity) / float64(max(s.cache.Bytes(), 1))
	return tiles > maxShadowTiles || tiles > forecastTiles && tiles < 2*forecastTiles && whenFull > maxShadowTiles/2
}

func (s *shadowCache) endFetch(key tile.Key, f shadowFetch, now int64) {
	delete(s.fetches, key)
	a := evict.Arrival{Key: key, Bytes: f.tile.Bytes, Why: evict.Demanded, Client: f.client, Time: now}
	freshUntil := now + int64(f.tile.Lifetime)
	if a.Bytes == 0 {
		a.Bytes, freshUntil = int64(s.meanBytes), stillLoading
	}
	if h, ok := s.put(a, freshUntil); ok {
		for range f.joined {
			s.cache.Touch(h, f.client, now)
		}
	}
}

func (s *shadowCache) loaded(key tile.Key, id uint64, t Stored, now int64) {
	if !s.samples(id) {
		return
	}
	if t.Bytes > 0 {
		s.meanBytes += (float64(t.Bytes) - s.meanBytes) / 64
	}
	if f, fetching := s.fetches[key]; fetching {
		f.tile = t
		s.fetches[key] = f
		if t.Lifetime > 0 {
			return
		}
		s.endFetch(key, f, now)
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

func (s *shadowCache) put(a evict.Arrival, freshUntil int64) (evict.Handle, bool) {
	h, ok := s.cache.Put(a)
	if ok {
		*evict.Slot(&s.tiles, h) = shadowTile{a.Bytes, freshUntil}
	}
	return h, ok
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
	for _, key := range s.fetchOrder {
		if f, fetching := s.fetches[key]; fetching && next.samples(gudc.ID(key)) {
			next.fetches[key], next.fetchOrder = f, append(next.fetchOrder, key)
		}
	}
	s.cache.Close()
	*s = next
}

package predict

import (
	"math"
	"slices"

	"foretile/cache/internal/evict"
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
// policy. Its misses are the origin load that the budget is a share of. A miss brings the tile's whole
// block, and a sample of the keys has whole blocks.
type shadowCache struct {
	capacity  int64
	newPolicy func(int64) (evict.Policy, error)
	cache     *evict.Cache
	tiles     []shadowTile // by handle
	scale     uint64       // one key in this many is kept; a power of two
	meanBytes float64
	// A missed tile is stored when the origin would have answered. Storing it at once would
	// evict others early, and in a small cache that adds misses which are not real.
	fetches    map[tile.Key]shadowFetch // by Source.BlockKey
	fetchOrder []tile.Key
}

type shadowFetch struct {
	source Source
	at     tile.Coord // of the first request
	tile   Stored     // zero until it is known
	client uint64
	joined int          // further requests for that tile
	others []tile.Coord // and the block's other tiles that were asked for
	endsAt int64
}

type shadowTile struct {
	bytes, freshUntil int64
	block             uint64
}

func newShadowCache(capacity int64, newPolicy func(int64) (evict.Policy, error)) (shadowCache, error) {
	p, err := newPolicy(capacity)
	if err != nil {
		return shadowCache{}, err
	}
	return shadowCache{capacity: capacity, newPolicy: newPolicy, cache: evict.NewCache(capacity, p), scale: 1, fetches: map[tile.Key]shadowFetch{}}, nil
}

func (s *shadowCache) samples(id uint64) bool { return id&(s.scale-1) == 0 }

// request takes a zero t for a tile that is still on its way.
func (s *shadowCache) request(r *Request, id uint64, t Stored) {
	if !s.samples(id) {
		return
	}
	s.endDueFetches(r.Time)
	if h, ok := s.cache.Find(r.Set.Key(r.Coord)); ok && r.Time < s.tiles[h].freshUntil {
		s.cache.Touch(h, r.Client, r.Time)
		if held := s.tiles[h]; r.hasBlocks() && t.Bytes > 0 && t.Bytes != held.bytes { // it had its block's mean size
			s.put(evict.Arrival{Key: r.Set.Key(r.Coord), Bytes: t.Bytes, Why: evict.Unasked, Time: r.Time}, id, held.freshUntil)
		}
		return
	}
	key := r.BlockKey(r.Coord)
	if f, fetching := s.fetches[key]; fetching {
		if r.Coord == f.at {
			f.joined++
		} else if !slices.Contains(f.others, r.Coord) {
			f.others = append(f.others, r.Coord)
		}
		s.fetches[key] = f
		return
	}
	r.Origin.shadowMisses = min(r.Origin.shadowMisses+1, maxShadowMisses)
	endsAt := r.Time + r.Origin.latency()
	s.fetches[key] = shadowFetch{source: r.Source, at: r.Coord, tile: t, client: r.Client, endsAt: endsAt}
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
	a := evict.Arrival{Bytes: f.tile.Bytes, Client: f.client, Time: now}
	id, freshUntil := f.source.blockID(f.at), now+int64(f.tile.Lifetime)
	if a.Bytes == 0 {
		a.Bytes, freshUntil = int64(s.meanBytes), stillLoading
	}
	a.Why = evict.Sibling
	for at := range f.source.Block(f.at) {
		if at != f.at && !slices.Contains(f.others, at) {
			a.Key = f.source.Set.Key(at)
			s.put(a, id, freshUntil)
		}
	}
	a.Why = evict.Demanded
	for _, at := range f.others {
		a.Key = f.source.Set.Key(at)
		s.put(a, id, freshUntil)
	}
	a.Key = f.source.Set.Key(f.at)
	if h, ok := s.put(a, id, freshUntil); ok {
		for range f.joined {
			s.cache.Touch(h, f.client, now)
		}
	}
}

func (s *shadowCache) loaded(source Source, at tile.Coord, id uint64, t Stored, now int64) {
	if !s.samples(id) {
		return
	}
	if t.Bytes > 0 {
		s.meanBytes += (float64(t.Bytes) - s.meanBytes) / 64
	}
	key := source.BlockKey(at)
	if f, fetching := s.fetches[key]; fetching {
		f.tile = t
		s.fetches[key] = f
		if t.Lifetime > 0 {
			return
		}
		s.endFetch(key, f, now)
	}
	for c := range source.Block(at) {
		a := evict.Arrival{Key: source.Set.Key(c), Bytes: t.Bytes, Why: evict.Unasked, Time: now}
		if h, ok := s.cache.Find(a.Key); ok && s.tiles[h].freshUntil == stillLoading {
			if s.cache.IsSibling(h) {
				a.Why = evict.Sibling
			}
			s.put(a, id, now+int64(t.Lifetime))
		}
	}
}

// countAsMiss turns the last request for a tile into a miss, if it was taken for a hit.
func (s *shadowCache) countAsMiss(source Source, missed tile.Coord) {
	if h, ok := s.cache.Find(source.Set.Key(missed)); !ok || s.tiles[h].freshUntil == stillLoading {
		return
	}
	source.Origin.shadowMisses++
	for at := range source.Block(missed) {
		if h, ok := s.cache.Find(source.Set.Key(at)); ok {
			s.tiles[h].freshUntil = stillLoading
		}
	}
}

func (s *shadowCache) put(a evict.Arrival, block uint64, freshUntil int64) (evict.Handle, bool) {
	h, ok := s.cache.Put(a)
	if ok {
		*evict.Slot(&s.tiles, h) = shadowTile{a.Bytes, freshUntil, block}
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
		key, ranked := s.cache.Ranked(evict.Handle(h))
		switch a := (evict.Arrival{Key: key, Bytes: t.bytes, Why: evict.Demanded, Time: now}); {
		case !next.samples(t.block):
		case ranked:
			next.put(a, t.block, t.freshUntil)
		case s.cache.IsSibling(evict.Handle(h)):
			a.Why = evict.Sibling
			next.put(a, t.block, t.freshUntil)
		}
	}
	for _, key := range s.fetchOrder {
		if f, fetching := s.fetches[key]; fetching && next.samples(f.source.blockID(f.at)) {
			next.fetches[key], next.fetchOrder = f, append(next.fetchOrder, key)
		}
	}
	s.cache.Close()
	*s = next
}

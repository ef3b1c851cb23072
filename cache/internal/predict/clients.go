package predict

import (
	"encoding/binary"

	"foretile/cache/internal/gudc"
	"foretile/tile"
)

const (
	// burstGap is the silence that ends a burst: the requests for one move of a map.
	burstGap = 50 * millisecond
	// A steady stream is cut into bursts of burstTime. More than maxBurst tiles in one are
	// a bulk download, which is ignored until it pauses.
	burstTime = 200 * millisecond
	maxBurst  = 128

	idleTime    = 8 * second
	sessionTime = 120 * second
	maxSessions = 4096
	// maxSessionsEach keeps a client that makes up a variant for each request from taking them all.
	maxSessionsEach = 128
	// At most maxBurstRate bursts a second are modelled, which bounds the CPU used. Once nothing has
	// missed for allHitsAfter there is little to gain, and the two lower rates apply.
	maxBurstRate       = 2000
	allHitsBurstRate   = 50
	allHitsAfter       = 2 * second
	allHitsRequestRate = 5000
)

// A session is one client's use of one set of tiles.
type session struct {
	Source
	key, client   uint64
	began, latest int64 // of the burst
	ended         int64 // of the burst before
	burst         []tile.Coord
	misses        int // requests of the burst that missed
	// New offers go stale once move has passed offerMove, and need a chance of at least leastOffer.
	offerMove   uint32
	leastOffer  float32
	move        uint32 // changes with every burst, which makes older guesses stale
	open, bulk  bool
	cut, isIdle bool // cut: the burst was ended by burstTime, not by silence
	unused      bool
	// These detect a client that is short of connections. connections is the most misses in any burst,
	// saturated says that the last burst had that many, and resumes that the client has been seen to
	// go on asking as soon as such a burst was answered.
	connections              int
	saturated, resumes       bool
	requested                tileMemory
	views                    views
	history                  gudc.History
	examples                 []example
	expectedHits, actualHits [actionCount]float32 // recent sums of the examples' chances and outcomes
}

// clients splits requests into sessions, and those into bursts.
type clients struct {
	model        model
	byKey        map[uint64]*session
	byClient     map[uint64]int // how many sessions each has
	last         *session       // of the latest request, if it has one
	all, free    []*session
	open         []*session
	sweptAt      int64
	missedAt     int64
	bursts, hits int // since the sweep
}

// skipHit counts a hit, and reports whether it is over allHitsRequestRate and so goes unmodelled.
func (c *clients) skipHit(now int64) bool {
	c.hits++
	return c.hits > allHitsRequestRate && now-c.missedAt > allHitsAfter
}

// request adds a request to its session's burst. It reports false for part of a bulk download.
func (c *clients) request(r *Request, id uint64) bool {
	key := r.Client ^ binary.LittleEndian.Uint64(r.Set.ID[:])
	if c.last == nil || c.last.key != key {
		if c.last = c.byKey[key]; c.last == nil {
			if c.last = c.admit(key, r.Client); c.last == nil {
				return true
			}
		}
	}
	s := c.last
	if s.open && s.complete(r.Time) {
		c.end(s, r.Time)
	}
	if s.latest = r.Time; s.bulk {
		return false
	}
	if len(s.burst) == 0 {
		s.Source, s.began, s.isIdle = r.Source, r.Time, false
		if !s.open {
			s.open, c.open = true, append(c.open, s)
		}
	}
	if s.bulk = len(s.burst) == maxBurst; s.bulk {
		return false
	}
	s.burst = append(s.burst, r.Coord)
	if !s.Origin.excluded {
		c.model.request(s, id, r.Coord, r.Time)
	}
	return true
}

func (s *session) complete(now int64) bool {
	return now-s.latest >= burstGap || now < s.latest-second || !s.bulk && now-s.began >= burstTime
}

func (c *clients) end(s *session, now int64) {
	if len(s.burst) > 0 {
		s.move++
		s.cut = now-s.latest < burstGap
		rate := maxBurstRate
		if now-c.missedAt > allHitsAfter {
			rate = allHitsBurstRate
		}
		if !s.bulk && !s.Origin.excluded && c.bursts < rate {
			c.bursts++
			s.openOffers(s.move)
			c.model.burst(s, now)
		}
	}
	s.burst, s.misses, s.bulk, s.ended = s.burst[:0], 0, false, s.latest
}

func (c *clients) advance(now int64) (open bool) {
	stillOpen := c.open[:0]
	for _, s := range c.open {
		if s.open = !s.complete(now); s.open {
			stillOpen = append(stillOpen, s)
		} else {
			c.end(s, now)
		}
	}
	c.open = stillOpen
	if now-c.sweptAt >= second || now < c.sweptAt-second {
		c.sweep(now)
	}
	return len(c.open) > 0
}

func (c *clients) sweep(now int64) {
	c.sweptAt, c.bursts, c.hits, c.last = now, 0, 0, nil
	keep := sessionTime
	if len(c.byKey) > maxSessions*3/4 {
		keep = idleTime
	}
	for _, s := range c.all {
		if s.unused || s.open {
			continue
		}
		quiet := max(now-s.latest, s.latest-now)
		if quiet >= idleTime && !s.isIdle {
			s.isIdle = true
			c.model.idle(s)
		}
		if quiet >= keep {
			delete(c.byKey, s.key)
			if c.byClient[s.client]--; c.byClient[s.client] == 0 {
				delete(c.byClient, s.client)
			}
			*s = session{unused: true, burst: s.burst, move: s.move + 2}
			c.free = append(c.free, s)
		}
	}
}

// admit returns nil while every session is taken, or all that the client may have.
func (c *clients) admit(key, client uint64) (s *session) {
	switch last := len(c.free) - 1; {
	case c.byClient[client] == maxSessionsEach:
		return nil
	case last >= 0:
		s, c.free = c.free[last], c.free[:last]
	case len(c.all) < maxSessions:
		s = &session{}
		c.all = append(c.all, s)
	default:
		return nil
	}
	s.key, s.client, s.unused, c.byKey[key] = key, client, false, s
	c.byClient[client]++
	return s
}

// tileMemory holds the tiles that a client has asked for lately, and so will not ask for again, as
// bitmaps of 8×8 blocks. Blocks hash to buckets of two, where a new one replaces the older.
type tileMemory [32][2]struct{ block, tiles uint64 }

func blockOf(c tile.Coord) (block, bit uint64) {
	return gudc.Mix(uint64(c.X/8)<<35 ^ uint64(c.Y/8)<<6 ^ uint64(c.Z)), 1 << (c.Y%8*8 + c.X%8)
}

func (m *tileMemory) has(c tile.Coord) bool {
	block, bit := blockOf(c)
	pair := &m[block%uint64(len(m))]
	return pair[0].block == block && pair[0].tiles&bit != 0 || pair[1].block == block && pair[1].tiles&bit != 0
}

func (m *tileMemory) add(c tile.Coord) {
	block, bit := blockOf(c)
	pair := &m[block%uint64(len(m))]
	if pair[0].block != block {
		if pair[0], pair[1] = pair[1], pair[0]; pair[0].block != block {
			pair[0].block, pair[0].tiles = block, 0
		}
	}
	pair[0].tiles |= bit
}

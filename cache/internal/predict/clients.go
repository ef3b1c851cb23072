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

	restTime    = 8 * second
	sessionTime = 120 * second
	maxSessions = 4096
	// Beyond so many bursts a second, the rest go unmodelled, which bounds the CPU used. The
	// lower rate applies once nothing has missed for calmTime, when there is little to gain.
	maxBurstRate  = 2000
	calmBurstRate = 50
	calmTime      = 2 * second
	// calmHitRate is how many hits a second are looked at then.
	calmHitRate = 5000
)

// A session is one client's use of one set of tiles.
type session struct {
	Source
	key           uint64
	began, latest int64 // of the burst
	ended         int64 // of the burst before
	burst         []tile.Coord
	waits         int // requests of the burst that missed
	// Offers hold until offerMove is past, and are not queued below leastOffer.
	offerMove    uint32
	leastOffer   float32
	move         uint32 // changes with every burst, which makes older guesses stale
	open, bulk   bool
	cut, resting bool // cut: the burst has ended, though the stream has not
	unused       bool
	// lanes is the most waits in any burst, and filledLanes says that the last had so many.
	// resumes says that the client has gone on asking as soon as such a burst was answered.
	lanes                int
	filledLanes, resumes bool
	had                  tileMemory
	views                views
	history              gudc.History
	lessons              []lesson
	guessed, right       [wayCount]float32 // recent sums of chances and of outcomes
}

// clients splits requests into sessions, and those into bursts.
type clients struct {
	model        model
	byKey        map[uint64]*session
	last         *session // of the latest request, if it has one
	all, free    []*session
	open         []*session
	sweptAt      int64
	missedAt     int64
	bursts, hits int // since the sweep
}

// flooded counts a hit, and reports whether it is one too many to look at.
func (c *clients) flooded(now int64) bool {
	c.hits++
	return c.hits > calmHitRate && now-c.missedAt > calmTime
}

// request reports false for part of a bulk download.
func (c *clients) request(r *Request, id uint64) bool {
	key := r.Client ^ binary.LittleEndian.Uint64(r.Set.ID[:])
	if c.last == nil || c.last.key != key {
		if c.last = c.byKey[key]; c.last == nil {
			if c.last = c.admit(key); c.last == nil {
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
		s.Source, s.began, s.resting = r.Source, r.Time, false
		if !s.open {
			s.open, c.open = true, append(c.open, s)
		}
	}
	if s.bulk = len(s.burst) == maxBurst; s.bulk {
		return false
	}
	s.burst = append(s.burst, r.Coord)
	if !s.Origin.offLimits {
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
		if now-c.missedAt > calmTime {
			rate = calmBurstRate
		}
		if !s.bulk && !s.Origin.offLimits && c.bursts < rate {
			c.bursts++
			s.openOffers(s.move)
			c.model.burst(s, now)
		}
	}
	s.burst, s.waits, s.bulk, s.ended = s.burst[:0], 0, false, s.latest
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
		keep = restTime
	}
	for _, s := range c.all {
		if s.unused || s.open {
			continue
		}
		quiet := max(now-s.latest, s.latest-now)
		if quiet >= restTime && !s.resting {
			s.resting = true
			c.model.rest(s)
		}
		if quiet >= keep {
			delete(c.byKey, s.key)
			*s = session{unused: true, burst: s.burst, move: s.move + 2}
			c.free = append(c.free, s)
		}
	}
}

// admit returns nil while every session is taken.
func (c *clients) admit(key uint64) (s *session) {
	switch last := len(c.free) - 1; {
	case last >= 0:
		s, c.free = c.free[last], c.free[:last]
	case len(c.all) < maxSessions:
		s = &session{}
		c.all = append(c.all, s)
	default:
		return nil
	}
	s.key, s.unused, c.byKey[key] = key, false, s
	return s
}

// tileMemory holds the tiles that a client has asked for lately, and so will not ask for
// again, in blocks of 8×8. A new block replaces the older of its two rivals.
type tileMemory [32][2]struct{ block, tiles uint64 }

func locate(c tile.Coord) (block, bit uint64) {
	return gudc.Mix(uint64(c.X/8)<<35 ^ uint64(c.Y/8)<<6 ^ uint64(c.Z)), 1 << (c.Y%8*8 + c.X%8)
}

func (m *tileMemory) has(c tile.Coord) bool {
	block, bit := locate(c)
	pair := &m[block%uint64(len(m))]
	return pair[0].block == block && pair[0].tiles&bit != 0 || pair[1].block == block && pair[1].tiles&bit != 0
}

func (m *tileMemory) add(c tile.Coord) {
	block, bit := locate(c)
	pair := &m[block%uint64(len(m))]
	if pair[0].block != block {
		if pair[0], pair[1] = pair[1], pair[0]; pair[0].block != block {
			pair[0].block, pair[0].tiles = block, 0
		}
	}
	pair[0].tiles |= bit
}

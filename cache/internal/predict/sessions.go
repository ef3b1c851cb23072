package predict

import (
	"encoding/binary"

	"foretile/cache/internal/gudc"
)

const (
	// When all of maxSessions are taken, a new one replaces the quietest of sessionsSampled, if that
	// has been silent for leastSilence. The one replaced becomes dormant.
	maxSessions     = 4096
	sessionsSampled = 8
	leastSilence    = 250 * millisecond
	// A session also becomes dormant after dormantAfter times its patience.
	dormantAfter = 6
	// maxSessionsEach keeps a client that makes up a variant for each request from taking them all.
	maxSessionsEach = 128
	// At most maxBurstRate bursts a second are modelled, which bounds the CPU used. Once nothing has
	// missed or used a prefetch for allHitsAfter there is little to gain, and the two lower rates apply.
	maxBurstRate       = 2000
	allHitsBurstRate   = 50
	allHitsAfter       = 2 * second
	allHitsRequestRate = 5000
)

// A session is one client's use of one set of tiles.
type session struct {
	Source
	key, client uint64
	burst       burst
	lastEnded   int64 // the burst before, if pace is set
	pace        pace
	pacesGiven  uint8 // to its origin
	// New offers go stale once move has passed offerMove, and need a chance of at least leastOffer.
	offerMove  uint32
	leastOffer float32
	move       uint32 // changes with every burst, which makes older guesses stale
	// open says that it is in clients.open, and hasBurst that a burst has ended since it began or was dormant.
	open, hasBurst, isOverdue, isIdle, unused bool

	style                    requestStyle
	requested                tileMemory
	views                    views
	history                  gudc.History
	kept                     []keptTile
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
	dormant      dormantSessions
	draws        uint64 // seeds the sampling of sessions
	sweptAt      int64
	missedAt     int64
	bursts, hits int // since the sweep
}

func newClients(m model) clients {
	return clients{model: m, byKey: map[uint64]*session{}, byClient: map[uint64]int{}, dormant: newDormantSessions()}
}

// skipHit counts a hit, and reports whether it is over allHitsRequestRate and so goes unmodelled.
func (c *clients) skipHit(now int64) bool {
	c.hits++
	return c.hits > allHitsRequestRate && now-c.missedAt > allHitsAfter
}

// request adds a request to its session's burst. It reports false for part of a bulk download.
func (c *clients) request(r *Request) bool {
	key := r.Client ^ binary.LittleEndian.Uint64(r.Set.ID[:])
	if c.last == nil || c.last.key != key {
		c.last = c.byKey[key]
		if c.last == nil {
			c.last = c.admit(key, r)
		}
		if c.last == nil {
			return true
		}
	}
	s := c.last
	b := &s.burst
	if s.open && s.burstIsComplete(r.Time) {
		c.end(s, r.Time)
	}
	b.latest = r.Time
	if b.bulk {
		return false
	}
	if len(b.tiles) == 0 {
		c.begin(s, r)
	}
	b.bulk = len(b.tiles) == maxBurst
	if b.bulk {
		return false
	}
	b.add(r.Coord, r.Time)
	if !s.Origin.excluded {
		c.model.request(s, r.Coord, r.Time)
		s.closeOffers(r.Time)
	}
	return true
}

func (c *clients) begin(s *session, r *Request) {
	s.Source, s.burst.began, s.isOverdue, s.isIdle = r.Source, r.Time, false, false
	if s.pace == 0 {
		s.pace = s.Origin.pace
	} else {
		s.notePause(r.Time - s.lastEnded)
	}
	if !s.open {
		s.open, c.open = true, append(c.open, s)
	}
}

func (c *clients) end(s *session, now int64) {
	b := &s.burst
	if len(b.tiles) > 0 {
		s.move++
		gap, _ := s.burstLimits()
		b.cut = now-b.latest < gap
		rate := maxBurstRate
		if now-c.missedAt > allHitsAfter {
			rate = allHitsBurstRate
		}
		if !b.bulk && !s.Origin.excluded && c.bursts < rate {
			c.bursts++
			s.openOffers(s.move)
			c.model.burst(s, now)
			s.closeOffers(now)
		}
	}
	s.burst, s.lastEnded, s.hasBurst = b.emptied(), b.latest, true
}

func (c *clients) advance(now int64) (open bool) {
	stillOpen := c.open[:0]
	for _, s := range c.open {
		if s.open = !s.burstIsComplete(now); s.open {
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
	c.sweptAt, c.bursts, c.hits = now, 0, 0
	for _, s := range c.all {
		if s.unused || s.open {
			continue
		}
		silence, patience := max(now-s.lastEnded, s.lastEnded-now), s.patience()
		if pace(silence) >= overduePaces*s.pace && !s.isOverdue {
			s.isOverdue = true
			c.model.overdue(s)
		}
		if silence >= patience && !s.isIdle {
			s.isIdle, s.kept = true, nil
			c.model.idle(s)
		}
		if silence >= dormantAfter*patience {
			c.retire(s)
		}
	}
	c.dormant.expire(now)
}

// retire frees a session that has no examples, and keeps a summary of it.
func (c *clients) retire(s *session) {
	c.dormant.add(s)
	delete(c.byKey, s.key)
	c.byClient[s.client]--
	if c.byClient[s.client] == 0 {
		delete(c.byClient, s.client)
	}
	*s = session{unused: true, burst: s.burst.emptied(), move: s.move + 2}
	c.free, c.last = append(c.free, s), nil
}

// admit returns nil while every session is busy, or the client has all that it may.
func (c *clients) admit(key uint64, r *Request) *session {
	if c.byClient[r.Client] == maxSessionsEach || len(c.free) == 0 && !c.freeOne(r.Time) {
		return nil
	}
	s := c.free[len(c.free)-1]
	c.free = c.free[:len(c.free)-1]
	s.key, s.client, s.unused, c.byKey[key] = key, r.Client, false, s
	c.byClient[r.Client]++
	c.dormant.wake(s, r.Time)
	return s
}

// freeOne makes a new session or retires one. A session with examples stays, since
// learning only from the clients that come back soon would overrate every guess.
func (c *clients) freeOne(now int64) bool {
	if len(c.all) < maxSessions {
		s := &session{}
		c.all, c.free = append(c.all, s), append(c.free, s)
		return true
	}
	if len(c.open) > maxSessions*7/8 {
		return false // a flood of clients, in which sampling would seldom find one
	}
	var quietest *session
	for range sessionsSampled {
		c.draws++
		s := c.all[gudc.Mix(c.draws)%maxSessions]
		if !s.open && s.examples == nil && (quietest == nil || s.lastEnded < quietest.lastEnded) {
			quietest = s
		}
	}
	if quietest == nil || now-quietest.lastEnded < leastSilence {
		return false
	}
	c.retire(quietest)
	return true
}

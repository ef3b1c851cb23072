package predict

import (
	"math"
	"slices"

	"foretile/cache/internal/gudc"
	"foretile/tile"
)

// A way is how a client might come to want a tile.
type way uint8

const (
	byPan way = iota
	byZoomIn
	byZoomOut
	byTour
	wayCount
)

const (
	tourContextsLog2 = 15
	tourDepth        = 2
	tourWindow       = 3

	leastTiles = 4

	// Candidates below leastPrior are not considered. Those below leastStudied are learned
	// from on one burst in studyOneIn, which is enough to notice that they have improved.
	leastPrior   = 0.01
	leastStudied = 0.04
	studyOneIn   = 8
	// bestFade is what is left of a way's best chance after each burst.
	bestFade = 0.99
	// A lesson is closed after lessonMoves. A tile wanted after the first of them counts as laterWorth.
	lessonMoves = 3
	laterWorth  = 0.2
	// Lessons are bounded for each session and for all together.
	maxSessionLessons = 512
	maxLessons        = 1 << 17
)

// auto is the default model: motion on any ground, and GUDC over the places that bursts show.
type auto struct {
	baseModel
	learner learner
	tours   *gudc.Table[stop] // nil for motion alone
	// best is the highest chance that each way has had lately, after each kind of move.
	best       [wayCount][kindCount]float32
	bursts     int
	lessonRoom int // that sessions hold
}

// A lesson is a candidate whose outcome is awaited.
type lesson struct {
	features features
	coord    tile.Coord
	prior    float32
	chance   float32
	outcome  float32
	move     uint32
	way      way
	made     int64
}

func newAuto(tours bool) *auto {
	m := &auto{}
	for kind := range kindCount {
		m.best[byZoomIn][kind], m.best[byZoomOut][kind] = 1, 1
	}
	if tours {
		m.tours = gudc.NewTable[stop](tourContextsLog2, tourDepth, tourWindow)
	}
	return m
}

func (m *auto) studying() bool { return m.bursts%studyOneIn == 0 }

func (m *auto) burst(s *session, now int64) {
	m.mark(s)
	// Opening or reloading a cached map shows no motion, and should cost the origin nothing.
	reopened := s.waits == 0 && (s.ended == 0 || !slices.ContainsFunc(s.burst, s.lacks))
	v := s.follow(now)
	// A few tiles that happen to lie together are not a map.
	if v == nil || v.tilesHere < leastTiles {
		return
	}
	m.bursts++
	if !reopened {
		m.guessMotion(s, v, now)
	}
	if m.tours != nil && !v.partial {
		m.recall(s, v, now)
	}
}

func (m *auto) guessMotion(s *session, v *view, now int64) {
	m.pans(s, v, now)
	for _, w := range [...]way{byZoomIn, byZoomOut} {
		// Where nobody zooms, as in vehicles, most of the work can be spared.
		if best := &m.best[w][v.kind]; *best >= leastStudied || m.studying() {
			*best *= bestFade
			m.zooms(s, v, w, now)
		}
	}
}

// mark scores the open lessons against a burst, and learns from those that are old enough.
func (m *auto) mark(s *session) {
	b, _ := outline(s.burst)
	done := 0
	for i := range s.lessons {
		l := &s.lessons[i]
		age, moves := s.began-l.made, s.move-l.move
		x, y := int64(l.coord.X), int64(l.coord.Y)
		if l.outcome == 0 && l.coord.Z == b.z && x >= b.first[0] && x <= b.last[0] && y >= b.first[1] && y <= b.last[1] &&
			slices.Contains(s.burst, l.coord) {
			// A tile wanted several moves on could have waited for a surer guess.
			if l.outcome = 1; moves > 1 && age > second/2 {
				l.outcome = laterWorth
			}
		}
		if moves >= lessonMoves && age > second {
			done = i + 1
		}
	}
	m.learn(s, done)
}

func (m *auto) rest(s *session) {
	m.learn(s, len(s.lessons))
	m.lessonRoom -= cap(s.lessons)
	s.lessons = nil
}

// learn closes a session's oldest lessons.
func (m *auto) learn(s *session, count int) {
	for i := range s.lessons[:count] {
		l := &s.lessons[i]
		m.learner.learn(l.prior, &l.features, l.outcome)
		fade := 1 - l.chance/32
		s.guessed[l.way], s.right[l.way] = s.guessed[l.way]*fade+l.chance, s.right[l.way]*fade+l.outcome
	}
	s.lessons = slices.Delete(s.lessons, 0, count)
}

// situation holds the features that a view's candidates of one way share.
func (s *session) situation(v *view, w way) (f features) {
	after := uint16(w)*uint16(kindCount) + uint16(v.kind)
	pause := bucket(v.pause/millisecond, 100, 300, 700, 1500, 3000, 6000, 15000)
	if v.partial {
		pause = 8
	}
	habit := bucket((s.right[w]+4)/(s.guessed[w]+4), 0.2, 0.35, 0.55, 0.8, 1.1, 1.4, 1.8, 2.4, 3.2)
	f[0] = (after*uint16(kindCount)+uint16(v.lastKind))*8 + bucket(v.tileCount, 2, 3, 5, 8, 12, 20, 32)
	f[1] = after*16 + pause
	f[2] = after*16 + habit
	f[3] = uint16(w)*64 + uint16(min(v.z, 63))
	f[4] = after
	return f
}

// consider offers a candidate at its learned chance, and keeps it to learn from.
func (m *auto) consider(s *session, w way, at tile.Coord, prior float64, f features, now int64) {
	l := lesson{features: f, coord: at, prior: logit(min(prior, 0.98)), move: s.move, way: w, made: now}
	l.features[4] = f[4]*32 + uint16(min(max(l.prior*3+16, 0), 31))
	l.chance = m.learner.chance(l.prior, &l.features)
	s.offer(at, l.chance, now)
	best := &m.best[w][s.views.list[0].kind]
	*best = max(*best, l.chance)
	if (l.chance >= leastStudied || m.studying()) && m.makeRoom(s) {
		s.lessons = append(s.lessons, l)
	}
}

// makeRoom reports whether a session can have one more lesson.
func (m *auto) makeRoom(s *session) bool {
	held := cap(s.lessons)
	if len(s.lessons) < held {
		return true
	}
	more := max(held, maxSessionLessons/8)
	if held == maxSessionLessons || m.lessonRoom+more > maxLessons {
		return false
	}
	m.lessonRoom += more
	s.lessons = append(make([]lesson, 0, held+more), s.lessons...)
	return true
}

func (s *session) lacks(c tile.Coord) bool { return s.Set.Limits.Contains(c) && !s.had.has(c) }

// covers is the chance that a map of some size, whose centre is expected at a distance
// from a tile's and is uncertain by a deviation, shows part of that tile along one axis.
func covers(distance, size, deviation float64) float64 {
	reach, distance := (size+1)/2, math.Abs(distance)
	return normal((reach-distance)/deviation) - normal((-reach-distance)/deviation)
}

// normal approximates the standard normal distribution function.
func normal(x float64) float64 { return float64(logistic(float32(1.7 * x))) }

// share buckets a chance into eight.
func share(p float64) uint16 { return bucket(p, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9) }

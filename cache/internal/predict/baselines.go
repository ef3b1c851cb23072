package predict

import (
	"cmp"
	"math"
	"slices"

	"foretile/cache/internal/gudc"
	"foretile/tile"
)

const baselineContextsLog2 = 16

// rankChance is for models that rank their guesses without giving chances: the first is
// sent whenever there is a token, and each later one needs more tokens in hand.
func rankChance(rank int) float32 { return 1 - 0.1*float32(rank) }

// gudcModel is GUDC as in the paper.
type gudcModel struct {
	baseModel
	model *gudc.Model
}

func (m *gudcModel) request(s *session, at tile.Coord, now int64) {
	if !m.model.Request(gudc.ID(s.Set.Key(at)), at) {
		return
	}
	s.openOffers(s.move + 1)
	candidates := m.model.Candidates()
	for rank, c := range candidates[:min(len(candidates), gudc.Top)] {
		// One sequence holds every layer, but a guess stays in the client's own set.
		if gudc.ID(s.Set.Key(c.Coord)) == c.ID {
			s.offer(c.Coord, rankChance(rank), now)
		}
	}
}

// markov guesses the tiles that clients have most often asked for right after this one.
type markov struct {
	baseModel
	table  *gudc.Table[tile.Coord]
	ranked []gudc.Follower[tile.Coord]
}

func (m *markov) request(s *session, at tile.Coord, now int64) {
	m.table.Learn(&s.history, gudc.ID(s.Set.Key(at)), at)
	s.openOffers(s.move + 1)
	for context := range m.table.Matches(&s.history) {
		m.ranked = append(m.ranked[:0], context.Followers...)
		slices.SortStableFunc(m.ranked, func(a, b gudc.Follower[tile.Coord]) int { return cmp.Compare(b.F, a.F) })
		for rank, f := range m.ranked[:min(len(m.ranked), gudc.Top)] {
			s.offer(f.Item, rankChance(rank), now)
		}
	}
}

// rap is the GUDC paper's baseline RAP, which expects a client to repeat its last move.
type rap struct{ baseModel }

func (rap) burst(s *session, now int64) {
	v := s.follow(outline(s.burst.tiles), now)
	if v == nil || v.kind == jumped {
		return
	}
	next, ok := v.at(s.Set.Grid, int(v.z)+v.zoomStep)
	if !ok {
		return
	}
	if v.kind == panned {
		next.centre[0] += v.axes[0].step
		next.centre[1] += v.axes[1].step
	}
	firstX, lastX := span(next.centre[0], v.axes[0].size/2)
	firstY, lastY := span(next.centre[1], v.axes[1].size/2)
	for y := firstY; y <= lastY; y++ {
		for x := firstX; x <= lastX; x++ {
			if c := (tile.Coord{X: uint32(x), Y: uint32(y), Z: next.z}); !s.requested.has(c) {
				off := math.Hypot(float64(c.X)+0.5-next.centre[0], float64(c.Y)+0.5-next.centre[1])
				s.offer(c, float32(1-off/100), now)
			}
		}
	}
}

package predict

import (
	"math"

	"foretile/cache/internal/gudc"
	"foretile/tile"
)

// leastSequenceChance is the lowest chance of a visit at which a place's tiles are considered.
const leastSequenceChance = 0.08

// A position is a place in the compact form that is learned and saved: the map's centre tile, and the
// centre's offset within it in 256ths. It says nothing of the map's size, so it serves any screen.
type position struct {
	tile.Coord
	within [2]uint8
}

func positionAt(p place) position {
	x, y := min(max(p.centre[0], 0), math.MaxUint32), min(max(p.centre[1], 0), math.MaxUint32)
	return position{
		tile.Coord{X: uint32(x), Y: uint32(y), Z: p.z},
		[2]uint8{uint8((x - math.Floor(x)) * 256), uint8((y - math.Floor(y)) * 256)},
	}
}

func (s position) place() place {
	return place{[2]float64{float64(s.X) + (float64(s.within[0])+0.5)/256, float64(s.Y) + (float64(s.within[1])+0.5)/256}, s.Z}
}

// guessSequence is GUDC with a burst, not a request, as its step. It considers the places that
// clients have gone to after this client's last one or two.
func (m *auto) guessSequence(s *session, v *view, now int64) {
	here := positionAt(v.place)
	m.sequences.Learn(&s.history, gudc.ID(s.Set.Key(here.Coord)), here)

	type candidate struct {
		position
		chance float64
		class  uint16
	}
	var buffer [sequenceDepth * gudc.MaxFollowers]candidate
	found := buffer[:0]
	var trust float64
	for context := range m.sequences.Matches(&s.history) {
		// Seen includes this visit, which keeps one sighting from being a certainty.
		seen := float64(context.Seen)
		if trust == 0 {
			trust = 1
		} else {
			trust = (seen - 1) / seen
		}
		if trust <= 0 {
			break
		}
		for i := range found {
			found[i].chance *= 1 - trust
		}
	followers:
		for _, f := range context.Followers {
			// For a place that always comes next, P is the weight of one step times Seen.
			chance := trust * float64(f.P()/m.sequences.Weight(1)) / seen
			class := bucket(f.F, 1.5, 2.5, 5)*2 + bucket(f.E/f.F, 1.6)
			for i := range found {
				if c := &found[i]; c.Z == f.Item.Z && within(c.place(), f.Item.place(), 0.5, 0.5) {
					c.chance, c.class = c.chance+chance, max(c.class, class)
					continue followers
				}
			}
			found = append(found, candidate{f.Item, chance, class})
		}
	}
	for _, c := range found {
		if c.chance < leastSequenceChance {
			continue
		}
		to := c.place()
		if from, ok := v.at(s.Set.Grid, int(c.Z)); ok && within(from, to, v.axes[0].size, v.axes[1].size) {
			c.class += 8 // motion covers the same tiles
		}
		d := destination{z: to.z, chance: min(c.chance, 1), class: c.class}
		for i := range d.wide {
			d.wide[i] = estimate{to.centre[i], math.Sqrt(v.axes[i].variance + 0.02)}
		}
		d.narrow = d.wide
		m.guessAround(s, v, bySequence, &d, now)
	}
}

func within(a, b place, x, y float64) bool {
	return math.Abs(a.centre[0]-b.centre[0]) <= x && math.Abs(a.centre[1]-b.centre[1]) <= y
}

package sim

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"foretile/cache/replay/internal/trace"
	"foretile/tile"
)

// A habit is how people pan over new ground, and how their maps ask for tiles. Unlike a
// trace, a map with few connections asks sooner when it is answered sooner.
type habit struct {
	people, moves, connections int
	width, height              float64
	// A pan is stride times the map, on a log scale of spread. It keeps the heading with
	// some chance, give or take a wobble in radians.
	stride, spread, keepsHeading, wobble float64
	pause                                time.Duration
	rowByRow                             bool // rather than from the centre outward
	oneAddress                           bool
}

type person struct {
	*rand.Rand
	x, y, heading float64
	seen          map[tile.Coord]bool
	wanted        []tile.Coord
	awaited       []tile.Key
	moves         int
	movesAt       time.Duration
}

func (h habit) move(p *person) {
	for y := int(p.y - h.height/2); y <= int(p.y+h.height/2); y++ {
		for x := int(p.x - h.width/2); x <= int(p.x+h.width/2); x++ {
			if c := (tile.Coord{Z: 16, X: uint32(x), Y: uint32(y)}); !p.seen[c] {
				p.seen[c], p.wanted = true, append(p.wanted, c)
			}
		}
	}
	if !h.rowByRow {
		distance := func(c tile.Coord) float64 { return math.Hypot(float64(c.X)+0.5-p.x, float64(c.Y)+0.5-p.y) }
		slices.SortStableFunc(p.wanted, func(a, b tile.Coord) int { return cmp.Compare(distance(a), distance(b)) })
	}
	if p.heading += h.wobble * p.NormFloat64(); p.Float64() > h.keepsHeading {
		p.heading = 2 * math.Pi * p.Float64()
	}
	stride := min(h.stride*math.Exp(h.spread*p.NormFloat64()), 1)
	p.x, p.y = p.x+stride*h.width*math.Cos(p.heading), p.y+stride*h.height*math.Sin(p.heading)
	p.moves++
}

// play also returns how long each request waited that began a fetch.
func (h habit) play(e *Engine, seed uint64) (_ Result, misses []time.Duration) {
	began := map[tile.Key]time.Duration{}
	people := make([]*person, h.people)
	for i := range people {
		people[i] = &person{
			Rand: rand.New(rand.NewPCG(seed, uint64(i))), x: float64(1000*i) + 1000.3, y: 20_000.4,
			heading: float64(i) * math.Pi / 2, seen: map[tile.Coord]bool{}, movesAt: time.Duration(i) * 370 * time.Millisecond,
		}
	}
	set := trace.SetID("map", "")
	for now, busy := time.Duration(0), true; busy; now += 2 * time.Millisecond {
		e.runUntil(int64(now))
		for key, at := range began {
			if e.origin.flights[key] == nil {
				misses = append(misses, now-at)
				delete(began, key)
			}
		}
		busy = false
		for i, p := range people {
			p.awaited = slices.DeleteFunc(p.awaited, func(key tile.Key) bool { return e.origin.flights[key] == nil })
			if len(p.wanted)+len(p.awaited) == 0 && p.moves < h.moves && now >= p.movesAt {
				h.move(p)
				p.movesAt = now + h.pause
			}
			for len(p.wanted) > 0 && len(p.awaited) < h.connections {
				r := trace.Request{Time: int64(now), Key: tile.Key{Set: set, Coord: p.wanted[0]}, Bytes: 15_000}
				if !h.oneAddress {
					r.Client = uint64(i)
				}
				hits, joins := e.hits, e.origin.flights[r.Key] != nil
				if e.Request(r); e.hits == hits {
					if p.awaited = append(p.awaited, r.Key); !joins {
						began[r.Key] = now
					}
				}
				p.wanted = p.wanted[1:]
			}
			if len(p.wanted)+len(p.awaited) > 0 {
				p.movesAt, busy = now+h.pause, true
			}
			busy = busy || p.moves < h.moves
		}
	}
	return e.Finish(), misses
}

func p99(waits []time.Duration) time.Duration {
	slices.Sort(waits)
	return waits[len(waits)*99/100]
}

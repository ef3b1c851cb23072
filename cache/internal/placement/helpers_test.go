package placement

import (
	"slices"
	"time"

	"foretile/tile"
)

const tileBytes = 1000

var testSet = tile.NewSetID("streets", "", "")

func at(x, y int) tile.Key {
	return tile.Key{Set: testSet, Coord: tile.Coord{Z: 12, X: uint32(x), Y: uint32(y)}}
}

func view(left, top, width, height int) (keys []tile.Key) {
	for i := range width * height {
		keys = append(keys, at(left+i%width, top+i/width))
	}
	return keys
}

// nodesOf returns nodes that hold the given numbers of tiles.
func nodesOf(tiles ...int64) (nodes []Node) {
	for i, n := range tiles {
		nodes = append(nodes, Node{Name: string(rune('a' + i)), Capacity: n * tileBytes, Service: 64})
	}
	return nodes
}

func allUp(int) bool { return true }

// world is nodes that have every tile at its first home, and that carry out each plan.
type world struct {
	Situation
	*History
	ring   *Ring
	copies map[tile.Key][]int
	now    int64
}

func newWorld(nodes []Node, budget float64) *world {
	w := &world{History: NewHistory(), ring: NewRing(nodes), copies: map[tile.Key][]int{}}
	w.Situation = Situation{Nodes: nodes, Up: allUp, Budget: budget, Stored: 1 << 20}
	w.Survey = func(keys []tile.Key) (found [][]Holding) {
		for _, key := range keys {
			var holdings []Holding
			for i, node := range w.holders(key) {
				if w.Up(node) {
					holdings = append(holdings, Holding{Node: node, Bytes: tileBytes, Copy: i > 0})
				}
			}
			found = append(found, holdings)
		}
		return found
	}
	return w
}

func (w *world) holders(key tile.Key) []int {
	return append(w.ring.Homes(key.Hash(), allUp)[:1:1], w.copies[key]...)
}

// ask has a client look at some tiles a number of times.
func (w *world) ask(times int, keys ...tile.Key) {
	for range times {
		w.now += int64(time.Second)
		for _, key := range keys {
			w.Observe(Access{Key: key, Time: w.now})
		}
	}
}

func (w *world) replan() Work {
	w.EndPeriod()
	var work Work
	w.Previous, work = w.Plan(w.Situation)
	for node, keys := range work.Drops {
		for _, key := range keys {
			w.copies[key] = slices.DeleteFunc(w.copies[key], func(n int) bool { return n == node })
		}
	}
	for _, move := range work.Moves {
		w.copies[move.Key] = append(w.copies[move.Key], move.To)
	}
	return work
}

func (s Set) keys() (keys []tile.Key) {
	for _, m := range s.Members {
		keys = append(keys, m.Key)
	}
	slices.SortFunc(keys, compareKeys)
	return keys
}

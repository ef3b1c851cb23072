// Package placement decides which backend holds a tile: plain placement by rendezvous
// hashing and spare capacity (Li, Wang and Lin, 2015), and copies of hot tiles by
// RSSD (Sensors, 2018). It has no goroutines, clock or I/O, so the server and the
// simulator run the same code.
package placement

import (
	"math"

	"github.com/cespare/xxhash/v2"
)

// Node is a backend. Elsewhere a node is an index into a slice of them.
type Node struct {
	Name     string
	Capacity int64 // bytes
	Service  int   // requests that it can serve at once: the papers' SPC
}

// Ring gives every tile the same candidate nodes in every process, whatever the
// order of the nodes. Stored tiles are found through it, so its results must not
// change from release to release.
type Ring struct {
	nodes []Node
	seeds []uint64
}

// NewRing returns the ring of the given nodes, which it keeps.
func NewRing(nodes []Node) *Ring {
	r := &Ring{nodes: nodes}
	for _, node := range nodes {
		r.seeds = append(r.seeds, xxhash.Sum64String(node.Name))
	}
	return r
}

// Nodes returns what NewRing was given.
func (r *Ring) Nodes() []Node { return r.nodes }

// Homes returns the nodes that may hold the tile with a hash, best first: those of
// its two candidates that are up. Another node is used only when both are down, so that
// what is written during an outage is still found after it.
func (r *Ring) Homes(hash uint64, up func(node int) bool) []int {
	first, second, fallback := -1, -1, -1
	firstDraw, secondDraw, fallbackDraw := math.Inf(1), math.Inf(1), math.Inf(1)
	for node := range r.nodes {
		draw := r.draw(hash, node)
		if draw < firstDraw {
			second, secondDraw = first, firstDraw
			first, firstDraw = node, draw
		} else if draw < secondDraw {
			second, secondDraw = node, draw
		}
		if draw < fallbackDraw && up(node) {
			fallback, fallbackDraw = node, draw
		}
	}
	switch {
	case fallback < 0:
		return nil
	case fallback == first && second >= 0 && up(second):
		return []int{first, second}
	default:
		return []int{fallback}
	}
}

// draw is exponentially distributed at a rate of the node's capacity, so each node
// draws lowest for a share of tiles in proportion to it.
func (r *Ring) draw(hash uint64, node int) float64 {
	x := hash ^ r.seeds[node]
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9 // the SplitMix64 finalizer
	x = (x ^ x>>27) * 0x94d049bb133111eb
	x ^= x >> 31
	uniform := (float64(x>>12) + 0.5) / (1 << 52)
	return -math.Log(uniform) / float64(max(r.nodes[node].Capacity, 1))
}

// Spare is what a node has left, as fractions from 0 to 1.
type Spare struct {
	Room    float64 // of its capacity
	Service float64 // of the requests that it can serve at once: the papers' (SPC - CSR) / SPC
}

// Roomiest returns the home that a new tile goes to: the one with more to spare.
func Roomiest(homes []int, spare func(node int) Spare) int {
	// Between full nodes the differences are noise. The first home then wins, which
	// spreads evictions in proportion to capacity.
	const full, margin = 0.03, 1.1
	score := func(node int) float64 {
		s := spare(node)
		return max(s.Room, full) * max(s.Service, full)
	}
	if len(homes) > 1 && score(homes[1]) > margin*score(homes[0]) {
		return homes[1]
	}
	return homes[0]
}

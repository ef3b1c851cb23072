// Package gudc is the global user-driven model of Pan, Chong, Zhang and Tan
// (PLoS ONE 12(1), 2017): it learns which items follow which sequences of items.
// It has no clock and does no I/O, and nothing here is safe for concurrent use.
package gudc

import (
	"iter"
	"math"
)

const (
	// MaxWindow is the paper's n: the longest context, and the farthest step that counts.
	MaxWindow = 5
	// MaxFollowers is how many followers one context keeps.
	MaxFollowers = 8
	// ways is how many contexts share one bucket of the table.
	ways = 4
	// A context's counts are halved when it has been seen this often, so old habits fade.
	halveAt = 256
)

// Follower is an item that has come after a context.
type Follower[T any] struct {
	ID   uint64
	Item T // as last seen
	// These have the paper's names. M sums the matching weights, E the distances and F the occurrences.
	M, E, F float32
}

// P is the paper's correlation. It ranks followers, and is not a probability.
func (f *Follower[T]) P() float32 { return f.M / f.E * f.F }

// Context is a sequence of items and what has followed it.
type Context[T any] struct {
	Hash      uint64
	Seen      float32
	Followers []Follower[T]
}

// Table holds a bounded number of contexts. A new one replaces the least seen in its bucket.
type Table[T any] struct {
	depth, window int
	weights       [MaxWindow + 1]float32
	contexts      []Context[T]
}

// NewTable returns a table of 2^sizeLog2 contexts of up to depth items, which counts
// followers up to window steps away. Neither may exceed MaxWindow.
func NewTable[T any](sizeLog2, depth, window int) *Table[T] {
	t := &Table[T]{depth: depth, window: window, contexts: make([]Context[T], 1<<sizeLog2)}
	sigma := float64(window) / 1.96
	for x := range t.weights {
		t.weights[x] = float32(math.Exp(-float64(x*x) / (2 * sigma * sigma)))
	}
	return t
}

// Weight is what a follower x steps away adds to M.
func (t *Table[T]) Weight(x int) float32 { return t.weights[x] }

// Learn appends an item to a sequence, and counts it as a follower of the contexts before it.
func (t *Table[T]) Learn(h *History, id uint64, item T) {
	for back := range t.window {
		if h.ids[back] == id {
			continue
		}
		for _, hash := range h.suffixes[back][:t.depth] {
			if c := t.find(hash); c != nil {
				c.count(id, item, back+1, t.weights[back+1])
			}
		}
	}
	h.push(id, t.depth, t.window)
	for _, hash := range h.suffixes[0][:t.depth] {
		if hash != 0 {
			t.findOrAdd(hash).see()
		}
	}
}

// Matches yields the known contexts that are suffixes of a sequence, shortest first.
func (t *Table[T]) Matches(h *History) iter.Seq[*Context[T]] {
	return func(yield func(*Context[T]) bool) {
		for _, hash := range h.suffixes[0][:t.depth] {
			if c := t.find(hash); c != nil && !yield(c) {
				return
			}
		}
	}
}

func extend(prefix, id uint64) uint64 { return Mix(Mix(prefix)+id) | 1 }

// Mix scrambles the bits of a number. Stored state depends on it.
func Mix(x uint64) uint64 {
	x = (x ^ x>>32 + 1) * 0x9e3779b97f4a7c15
	x = (x ^ x>>29) * 0xbf58476d1ce4e5b9
	return x ^ x>>32
}

func (t *Table[T]) bucketOf(hash uint64) []Context[T] {
	first := int(hash>>33) & (len(t.contexts) - ways)
	return t.contexts[first : first+ways]
}

func (t *Table[T]) find(hash uint64) *Context[T] {
	if hash == 0 {
		return nil
	}
	bucket := t.bucketOf(hash)
	for i := range bucket {
		if bucket[i].Hash == hash {
			return &bucket[i]
		}
	}
	return nil
}

func (t *Table[T]) findOrAdd(hash uint64) *Context[T] {
	if c := t.find(hash); c != nil {
		return c
	}
	bucket := t.bucketOf(hash)
	weakest := &bucket[0]
	for i := range bucket {
		if bucket[i].Seen < weakest.Seen {
			weakest = &bucket[i]
		}
	}
	if weakest.Hash != 0 {
		// The survivors age, or contexts that were once popular would never leave.
		for i := range bucket {
			bucket[i].scale(0.95)
		}
	}
	*weakest = Context[T]{Hash: hash, Followers: weakest.Followers[:0]}
	return weakest
}

func (c *Context[T]) see() {
	if c.Seen >= halveAt {
		c.scale(0.5)
	}
	c.Seen++
}

func (c *Context[T]) scale(by float32) {
	c.Seen *= by
	for i := range c.Followers {
		f := &c.Followers[i]
		// The floor keeps E from reaching zero.
		if f.F > 1e-3 {
			f.M, f.E, f.F = f.M*by, f.E*by, f.F*by
		}
	}
}

func (c *Context[T]) count(id uint64, item T, distance int, weight float32) {
	for i := range c.Followers {
		if f := &c.Followers[i]; f.ID == id {
			f.Item, f.M, f.E, f.F = item, f.M+weight, f.E+float32(distance), f.F+1
			return
		}
	}
	newcomer := Follower[T]{id, item, weight, float32(distance), 1}
	if len(c.Followers) < MaxFollowers {
		c.Followers = append(c.Followers, newcomer)
		return
	}
	weakest := &c.Followers[0]
	for i := range c.Followers {
		if c.Followers[i].P() < weakest.P() {
			weakest = &c.Followers[i]
		}
	}
	// A follower that is too strong to replace is weakened, so that a new one gets in eventually.
	if weakest.P() <= newcomer.P() {
		*weakest = newcomer
	} else {
		weakest.M, weakest.E, weakest.F = weakest.M*0.8, weakest.E*0.8, weakest.F*0.8
	}
}

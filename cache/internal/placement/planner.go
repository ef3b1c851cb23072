package placement

import (
	"cmp"
	"container/heap"
	"slices"

	"foretile/tile"
)

const (
	// maxPlanned bounds the tiles in a plan, and so its size and the time to make it.
	maxPlanned = 1 << 15
	// leastPopularity keeps out a tile that was asked for once, however low the mean popularity.
	leastPopularity = 1.25
	// A set is placed whole, so some of the budget is kept for sets that fit no node exactly.
	allocatedShare = 0.97
	// A second copy lets a tile outlive its node, while later ones only spread its load.
	secondCopyWeight = 16
)

// Situation is the state of the nodes for which a plan is made.
type Situation struct {
	Nodes []Node
	Up    func(node int) bool
	// Budget is the share of each node's capacity that copies may use.
	Budget float64
	// Stored is the number of tiles on all nodes, without copies.
	Stored int64
	// Previous is the plan in force, which any proxy may have made.
	Previous *Plan
	// Survey returns what the tiles' homes, and their holders in Previous, have of each.
	Survey func(keys []tile.Key) [][]Holding
}

// Holding is a tile as one node has it.
type Holding struct {
	Node    int
	Bytes   int64
	Fetched int64 // later is newer
	Copy    bool
}

// Move copies a tile from one node to another.
type Move struct {
	Key      tile.Key
	From, To int
	Bytes    int64
}

// Work brings the nodes into line with a plan.
type Work struct {
	Drops [][]tile.Key // copies that are no longer wanted, by node
	Moves []Move       // hottest set first
}

// candidate is a tile that may get copies.
type candidate struct {
	key        tile.Key
	popularity float32
	holdings   []Holding
	newest     Holding
	home       int // the node with the original, or -1 if only copies are left
	copies     int // the paper's R, which counts the original
}

// Plan runs RSSD. Call it after EndPeriod.
func (h *History) Plan(s Situation) (*Plan, Work) {
	mean := float32(h.total / float64(max(s.Stored, int64(len(h.popularity)), 1)))
	floor := max(mean, leastPopularity)
	candidates := h.candidates(s.Previous, floor)
	survey(candidates, s.Survey)
	hot := allocateCopies(candidates[:min(len(candidates), maxPlanned)], s, floor)
	plan := newPlan(placeSets(h.mine(hot, s.Previous), s, h.total))
	return plan, workFor(plan, candidates, len(s.Nodes))
}

// candidates returns the tiles above floor and those of the previous plan, most popular
// first. A tile keeps the popularity that another proxy gave it, where that is higher,
// so proxies that take turns to plan cover each other's traffic, and a new one undoes nothing.
func (h *History) candidates(previous *Plan, floor float32) []*candidate {
	var all []*candidate
	for key, p := range h.popularity {
		if set, _ := previous.find(key); set == nil && p > floor {
			all = append(all, &candidate{key: key, popularity: p})
		}
	}
	byPopularity := func(a, b *candidate) int {
		if a.popularity != b.popularity {
			return cmp.Compare(b.popularity, a.popularity)
		}
		return compareKeys(a.key, b.key)
	}
	if len(all) > maxPlanned {
		slices.SortFunc(all, byPopularity)
		all = all[:maxPlanned]
	}
	for _, set := range previous.sets() {
		for _, m := range set.Members {
			all = append(all, &candidate{key: m.Key, popularity: max(h.popularity[m.Key], m.Popularity*h.decay)})
		}
	}
	slices.SortFunc(all, byPopularity)
	return all
}

func survey(candidates []*candidate, ask func([]tile.Key) [][]Holding) {
	keys := make([]tile.Key, len(candidates))
	for i, c := range candidates {
		keys[i] = c.key
	}
	for i, holdings := range ask(keys) {
		c := candidates[i]
		c.holdings, c.home = holdings, -1
		for j, holding := range holdings {
			if j == 0 || holding.Fetched > c.newest.Fetched {
				c.newest = holding
			}
			if !holding.Copy {
				c.home = holding.Node
			}
		}
	}
}

// allocateCopies gives copies one at a time to the tile with the highest Q-value, and returns the
// tiles that got any. A tile gets no more once its popularity per copy has fallen to floor.
func allocateCopies(candidates []*candidate, s Situation, floor float32) []*candidate {
	var budget float64
	up := 0
	for i, node := range s.Nodes {
		if s.Up(i) {
			budget += allocatedShare * s.Budget * float64(node.Capacity)
			up++
		}
	}
	var queue byQ
	for _, c := range candidates {
		c.copies = 1
		if len(c.holdings) > 0 {
			queue = append(queue, c)
		}
	}
	for heap.Init(&queue); len(queue) > 0; {
		c := queue[0]
		cost := float64(c.newest.Bytes)
		if c.copies == 1 && c.home < 0 {
			cost *= 2
		}
		if c.copies >= up || c.popularity/float32(c.copies) <= floor || cost > budget {
			heap.Pop(&queue)
			continue
		}
		budget -= cost
		c.copies++
		heap.Fix(&queue, 0)
	}
	return slices.DeleteFunc(slices.Clone(candidates), func(c *candidate) bool { return c.copies < 2 })
}

// q is the paper's Q-value, p² / (R·(R+1)), which ranks tiles for their next copy.
func (c *candidate) q() float32 {
	q := c.popularity * c.popularity / float32(c.copies*(c.copies+1))
	if c.copies == 1 {
		return q * secondCopyWeight
	}
	return q
}

// byQ is a heap with the highest Q-value first.
type byQ []*candidate

func (q byQ) Len() int           { return len(q) }
func (q byQ) Less(i, j int) bool { return q[i].q() > q[j].q() }
func (q byQ) Swap(i, j int)      { q[i], q[j] = q[j], q[i] }
func (q *byQ) Push(c any)        { *q = append(*q, c.(*candidate)) }
func (q *byQ) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}

func workFor(plan *Plan, candidates []*candidate, nodes int) Work {
	work := Work{Drops: make([][]tile.Key, nodes)}
	byKey := make(map[tile.Key]*candidate, len(candidates))
	for _, c := range candidates {
		byKey[c.key] = c
		holders := plan.Holders(c.key)
		for _, holding := range c.holdings {
			if holding.Copy && !slices.Contains(holders, holding.Node) {
				work.Drops[holding.Node] = append(work.Drops[holding.Node], c.key)
			}
		}
	}
	for _, set := range plan.Sets {
		for _, m := range set.Members {
			c := byKey[m.Key]
			for _, node := range set.Nodes[:m.Depth] {
				if !slices.ContainsFunc(c.holdings, func(h Holding) bool { return h.Node == node && h.Fetched >= c.newest.Fetched }) {
					work.Moves = append(work.Moves, Move{m.Key, c.newest.Node, node, c.newest.Bytes})
				}
			}
		}
	}
	return work
}

package placement

import (
	"slices"
	"time"

	"foretile/tile"
)

const (
	// Tiles that were read with their set wait this long for their own request, and
	// only those of the latest maxReadsAhead reads.
	readAheadTime = int64(2 * time.Second)
	maxReadsAhead = 128

	// Nodes whose spare service differs by less than this are equally idle.
	serviceTie = 0.125
	// The counts of tiles sent are halved each time that they add up to this.
	trafficMemory = 8192
)

// Router chooses the node for each read of a planned tile, and remembers which other
// tiles the read brings. R is the caller's handle on a read. It is not safe for
// concurrent use.
type Router[R any] struct {
	shares []float64
	sent   []float64
	total  float64

	reads []*Read[R] // oldest first
	ahead map[tile.Key]*Read[R]
}

// Read gets Keys from Node in one round trip.
type Read[R any] struct {
	Node   int
	Keys   []tile.Key
	Result R
	began  int64
}

// Readiness is the present state of the nodes and of the caller's memory tier.
type Readiness struct {
	Now int64
	Up  func(node int) bool
	// Service is the unused share of the requests that a node can serve at once.
	Service func(node int) float64
	// Has reports a tile that the caller holds, and so will not ask for.
	Has func(tile.Key) bool
}

// NewRouter returns a router for the nodes.
func NewRouter[R any](nodes []Node) *Router[R] {
	return &Router[R]{shares: Shares(nodes), sent: make([]float64, len(nodes)), ahead: map[tile.Key]*Read[R]{}}
}

// Resize follows a change in the nodes' capacities.
func (r *Router[R]) Resize(nodes []Node) { r.shares = Shares(nodes) }

// Route returns the read that brings a tile, or nil if it has no copies. A read that
// is new is the caller's to make. Each tile of a read is handed out once.
func (r *Router[R]) Route(plan *Plan, key tile.Key, at Readiness) (read *Read[R], isNew bool) {
	r.Expire(at.Now)
	if read = r.ahead[key]; read != nil {
		delete(r.ahead, key)
		return read, false
	}
	set, member := plan.find(key)
	if set == nil {
		return nil, false
	}
	wanted := slices.DeleteFunc(slices.Clone(set.Members), func(m Member) bool {
		return m.Key == key || r.ahead[m.Key] != nil || at.Has(m.Key)
	})
	depth := r.choose(set.Nodes[:member.Depth], wanted, at)
	if depth < 0 {
		return nil, false
	}
	read = &Read[R]{Node: set.Nodes[depth], Keys: []tile.Key{key}, began: at.Now}
	for _, m := range wanted {
		if m.Depth > depth {
			read.Keys, r.ahead[m.Key] = append(read.Keys, m.Key), read
		}
	}
	if len(read.Keys) > 1 {
		r.reads = append(r.reads, read)
	}
	return read, true
}

// choose returns the position of the least busy holder, among those with at least half as many of
// the wanted tiles as the best. Under light load all are idle, and the one that has sent least
// for its share then wins.
func (r *Router[R]) choose(holders []int, wanted []Member, at Readiness) (best int) {
	best = -1
	var most, bestService, bestLoad float64
	for depth, node := range holders {
		if !at.Up(node) {
			continue
		}
		brings := 1.0
		for _, m := range wanted {
			if m.Depth > depth {
				brings++
			}
		}
		most = max(most, brings)
		service, load := at.Service(node), r.sent[node]/r.shares[node]
		idler := service > bestService+serviceTie || (service >= bestService-serviceTie && load < bestLoad)
		if best < 0 || (idler && brings >= most/2) {
			best, bestService, bestLoad = depth, service, load
		}
	}
	return best
}

// Sent counts tiles that a node sent, planned or not.
func (r *Router[R]) Sent(node, tiles int) {
	r.sent[node] += float64(tiles)
	r.total += float64(tiles)
	if r.total > trafficMemory {
		r.total /= 2
		for i := range r.sent {
			r.sent[i] /= 2
		}
	}
}

// Forget drops what was read ahead of a tile that has changed.
func (r *Router[R]) Forget(key tile.Key) { delete(r.ahead, key) }

// Expire lets go of the tiles that were read ahead and not asked for.
func (r *Router[R]) Expire(now int64) {
	for len(r.reads) > 0 && (len(r.reads) >= maxReadsAhead || now-r.reads[0].began > readAheadTime) {
		for _, key := range r.reads[0].Keys {
			if r.ahead[key] == r.reads[0] {
				delete(r.ahead, key)
			}
		}
		r.reads[0], r.reads = nil, r.reads[1:]
	}
}

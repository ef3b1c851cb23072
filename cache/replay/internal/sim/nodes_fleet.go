package sim

import (
	"strconv"

	"foretile/cache/internal/evict"
	"foretile/cache/internal/placement"
	"foretile/cache/replay/internal/trace"
	"foretile/tile"
)

const blockSide = 8

// fleet is one proxy and its Redis nodes. Where tiles go and how they are read is decided
// by the server's own code in package place; the nodes are imagined, and answer at once.
type fleet struct {
	options NodesOptions
	memory  *evict.Cache
	nodes   []*node
	ring    *placement.Ring
	counts  fleetCounts

	history   *placement.History // nil unless the placement is RSSD
	router    *placement.Router[struct{}]
	plan      *placement.Plan
	planBytes int
	planned   int64 // when
}

// fleetCounts start again halfway through the trace, when the nodes have filled.
type fleetCounts struct {
	sent         []int64 // tiles, by node
	hits, copied int64
	hotViews     struct{ count, tiles, rounds, nodes int64 }
}

// node evicts originals by Stat. Copies leave only when a plan drops them.
type node struct {
	capacity, copyBytes int64
	originals           *evict.Cache
	sizes               []int64 // of the originals, by handle
	copies              map[tile.Key]int64
}

func (n *node) holding(key tile.Key) (bytes int64, isCopy, has bool) {
	if h, found := n.originals.Find(key); found {
		return n.sizes[h], false, true
	}
	bytes, has = n.copies[key]
	return bytes, has, has
}

func statCache(capacity int64) *evict.Cache {
	stat, _ := evict.New("stat", capacity) // a name that it knows
	return evict.NewCache(capacity, stat)
}

func newFleet(o NodesOptions) *fleet {
	f := &fleet{options: o, planned: o.Profile.first, memory: statCache(o.Memory), counts: fleetCounts{sent: make([]int64, len(o.Capacities))}}
	var nodes []placement.Node
	for i, capacity := range o.Capacities {
		n := &node{capacity: capacity, originals: statCache(capacity), copies: map[tile.Key]int64{}}
		f.nodes, nodes = append(f.nodes, n), append(nodes, placement.Node{Name: strconv.Itoa(i + 1), Capacity: capacity})
	}
	f.ring, f.router = placement.NewRing(nodes), placement.NewRouter[struct{}](nodes)
	if o.Placement == RSSD {
		f.history = placement.NewHistory()
	}
	return f
}

func alwaysUp(int) bool { return true }

func (f *fleet) homes(key tile.Key) []int {
	if f.options.Placement == Blocks {
		key.X, key.Y = key.X/blockSide, key.Y/blockSide
		return f.ring.Homes(key.Hash(), alwaysUp)[:1]
	}
	return f.ring.Homes(key.Hash(), alwaysUp)
}

// request adds its round trips to v, and reports a hit.
func (f *fleet) request(r trace.Request, v *view) (hit bool) {
	if f.history != nil {
		f.observe(r)
	}
	homes := f.homes(r.Key)
	_, inMemory := f.memory.Find(r.Key)
	hit = inMemory || f.read(r, homes, v)
	f.memory.Request(r.Key, int64(r.Bytes), r.Client, r.Time)
	for _, home := range homes {
		if h, found := f.nodes[home].originals.Find(r.Key); found {
			f.nodes[home].originals.Touch(h, r.Client, r.Time)
		}
	}
	if !hit {
		n := f.nodes[placement.Roomiest(homes, func(i int) placement.Spare {
			n := f.nodes[i]
			return placement.Spare{Room: 1 - float64(n.originals.Bytes()+n.copyBytes)/float64(n.capacity), Service: 1}
		})]
		if h, stored := n.originals.Put(evict.Arrival{Key: r.Key, Bytes: int64(r.Bytes), Client: r.Client, Time: r.Time}); stored {
			*evict.Slot(&n.sizes, h) = int64(r.Bytes)
		}
	}
	return hit
}

func (f *fleet) read(r trace.Request, homes []int, v *view) (hit bool) {
	read, isNew := f.router.Route(f.plan, r.Key, placement.Readiness{
		Now: r.Time, Up: alwaysUp, Service: func(int) float64 { return 1 },
		Has: func(key tile.Key) bool { _, has := f.memory.Find(key); return has },
	})
	if isNew {
		f.roundTrip(read.Node, read.Keys, v)
	}
	if read != nil {
		_, _, hit = f.nodes[read.Node].holding(r.Key)
	}
	if !hit {
		for _, i := range f.plan.Everywhere(r.Key, homes) {
			hit = f.roundTrip(i, []tile.Key{r.Key}, v) > 0 || hit
		}
	}
	if hit {
		f.counts.hits++
	}
	return hit
}

func (f *fleet) roundTrip(node int, keys []tile.Key, v *view) (sent int) {
	for _, key := range keys {
		if _, _, has := f.nodes[node].holding(key); has {
			sent++
		}
	}
	v.rounds, v.nodes = v.rounds+1, v.nodes|1<<node
	f.counts.sent[node] += int64(sent)
	f.router.Sent(node, sent)
	return sent
}

func (f *fleet) holdings(key tile.Key) (found []placement.Holding) {
	for _, i := range f.plan.Everywhere(key, f.homes(key)) {
		if bytes, isCopy, has := f.nodes[i].holding(key); has {
			found = append(found, placement.Holding{Node: i, Bytes: bytes, Copy: isCopy})
		}
	}
	return found
}

func (f *fleet) observe(r trace.Request) {
	if r.Time-f.planned >= int64(f.options.Interval) {
		f.planned = r.Time
		f.replan()
	}
	f.history.Observe(placement.Access{Key: r.Key, Client: r.Client, Time: r.Time})
}

func (f *fleet) replan() {
	f.history.EndPeriod()
	s := placement.Situation{Nodes: f.ring.Nodes(), Up: alwaysUp, Budget: f.options.Budget, Previous: f.plan}
	for _, n := range f.nodes {
		s.Stored += int64(n.originals.Len())
	}
	s.Survey = func(keys []tile.Key) (found [][]placement.Holding) {
		for _, key := range keys {
			found = append(found, f.holdings(key))
		}
		return found
	}
	plan, work := f.history.Plan(s)
	record := plan.Record(s.Nodes, 0)
	f.plan, _ = placement.ParsePlan(record, s.Nodes) // as every proxy would have it
	f.planBytes = len(record)
	for _, move := range work.Moves {
		n := f.nodes[move.To]
		n.copies[move.Key], n.copyBytes = move.Bytes, n.copyBytes+move.Bytes
		f.counts.copied += move.Bytes
	}
	for i, n := range f.nodes {
		for _, key := range work.Drops[i] {
			n.copyBytes -= n.copies[key]
			delete(n.copies, key)
		}
		n.originals.Reserve(n.copyBytes)
	}
}

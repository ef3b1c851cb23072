package sim

import (
	"strconv"

	"foretile/cache/internal/evict"
	"foretile/cache/internal/placement"
	"foretile/cache/replay/internal/trace"
	"foretile/tile"
)

const blockSide = 8

// cluster is one proxy and its Redis nodes. Where tiles go and how they are read is decided
// by the server's own code in package placement; the nodes are simulated, and answer at once.
type cluster struct {
	options NodesOptions
	memory  *evict.Cache
	nodes   []*node
	ring    *placement.Ring
	counts  clusterCounts

	history   *placement.History // nil unless the placement is RSSD
	router    *placement.Router[struct{}]
	plan      *placement.Plan
	planBytes int
	planned   int64 // when
}

// clusterCounts start again halfway through the trace, when the nodes have filled.
type clusterCounts struct {
	sent         []int64 // tiles, by node
	hits, copied int64
	hotViews     struct{ count, tiles, roundTrips, nodes int64 }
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

func newCluster(o NodesOptions) *cluster {
	c := &cluster{options: o, planned: o.Profile.first, memory: statCache(o.Memory), counts: clusterCounts{sent: make([]int64, len(o.Capacities))}}
	var nodes []placement.Node
	for i, capacity := range o.Capacities {
		n := &node{capacity: capacity, originals: statCache(capacity), copies: map[tile.Key]int64{}}
		c.nodes, nodes = append(c.nodes, n), append(nodes, placement.Node{Name: strconv.Itoa(i + 1), Capacity: capacity})
	}
	c.ring, c.router = placement.NewRing(nodes), placement.NewRouter[struct{}](nodes)
	if o.Placement == RSSD {
		c.history = placement.NewHistory()
	}
	return c
}

func alwaysUp(int) bool { return true }

func (c *cluster) homes(key tile.Key) []int {
	if c.options.Placement == Blocks {
		key.X, key.Y = key.X/blockSide, key.Y/blockSide
		return c.ring.Homes(key.Hash(), alwaysUp)[:1]
	}
	return c.ring.Homes(key.Hash(), alwaysUp)
}

// request adds its round trips to v, and reports a hit.
func (c *cluster) request(r trace.Request, v *view) (hit bool) {
	if c.history != nil {
		c.observe(r)
	}
	homes := c.homes(r.Key)
	_, inMemory := c.memory.Find(r.Key)
	hit = inMemory || c.read(r, homes, v)
	c.memory.Request(r.Key, int64(r.Bytes), r.Client, r.Time)
	for _, home := range homes {
		if h, found := c.nodes[home].originals.Find(r.Key); found {
			c.nodes[home].originals.Touch(h, r.Client, r.Time)
		}
	}
	if !hit {
		n := c.nodes[placement.Roomiest(homes, func(i int) placement.Spare {
			n := c.nodes[i]
			return placement.Spare{Room: 1 - float64(n.originals.Bytes()+n.copyBytes)/float64(n.capacity), Service: 1}
		})]
		if h, stored := n.originals.Put(evict.Arrival{Key: r.Key, Bytes: int64(r.Bytes), Client: r.Client, Time: r.Time}); stored {
			*evict.Slot(&n.sizes, h) = int64(r.Bytes)
		}
	}
	return hit
}

func (c *cluster) read(r trace.Request, homes []int, v *view) (hit bool) {
	read, isNew := c.router.Route(c.plan, r.Key, placement.Readiness{
		Now: r.Time, Up: alwaysUp, Service: func(int) float64 { return 1 },
		Has: func(key tile.Key) bool { _, has := c.memory.Find(key); return has },
	})
	if isNew {
		c.roundTrip(read.Node, read.Keys, v)
	}
	if read != nil {
		_, _, hit = c.nodes[read.Node].holding(r.Key)
	}
	if !hit {
		for _, i := range c.plan.Everywhere(r.Key, homes) {
			hit = c.roundTrip(i, []tile.Key{r.Key}, v) > 0 || hit
		}
	}
	if hit {
		c.counts.hits++
	}
	return hit
}

func (c *cluster) roundTrip(node int, keys []tile.Key, v *view) (sent int) {
	for _, key := range keys {
		if _, _, has := c.nodes[node].holding(key); has {
			sent++
		}
	}
	v.roundTrips, v.nodes = v.roundTrips+1, v.nodes|1<<node
	c.counts.sent[node] += int64(sent)
	c.router.Sent(node, sent)
	return sent
}

func (c *cluster) holdings(key tile.Key) (found []placement.Holding) {
	for _, i := range c.plan.Everywhere(key, c.homes(key)) {
		if bytes, isCopy, has := c.nodes[i].holding(key); has {
			found = append(found, placement.Holding{Node: i, Bytes: bytes, Copy: isCopy})
		}
	}
	return found
}

func (c *cluster) observe(r trace.Request) {
	if r.Time-c.planned >= int64(c.options.Interval) {
		c.planned = r.Time
		c.replan()
	}
	c.history.Observe(placement.Access{Key: r.Key, Client: r.Client, Time: r.Time})
}

func (c *cluster) replan() {
	c.history.EndPeriod()
	s := placement.Situation{Nodes: c.ring.Nodes(), Up: alwaysUp, Budget: c.options.Budget, Previous: c.plan}
	for _, n := range c.nodes {
		s.Stored += int64(n.originals.Len())
	}
	s.Survey = func(keys []tile.Key) (found [][]placement.Holding) {
		for _, key := range keys {
			found = append(found, c.holdings(key))
		}
		return found
	}
	plan, work := c.history.Plan(s)
	record := plan.Record(s.Nodes, 0)
	c.plan, _ = placement.ParsePlan(record, s.Nodes) // as every proxy would have it
	c.planBytes = len(record)
	for _, move := range work.Moves {
		n := c.nodes[move.To]
		n.copies[move.Key], n.copyBytes = move.Bytes, n.copyBytes+move.Bytes
		c.counts.copied += move.Bytes
	}
	for i, n := range c.nodes {
		for _, key := range work.Drops[i] {
			n.copyBytes -= n.copies[key]
			delete(n.copies, key)
		}
		n.originals.Reserve(n.copyBytes)
	}
}

package sim

import (
	"cmp"
	"maps"
	"math"
	"math/bits"
	"slices"
	"time"

	"foretile/cache/internal/placement"
	"foretile/cache/replay/internal/trace"
	"foretile/tile"
)

// The placements that a NodesEngine can run.
const (
	// Plain is the server's placement with replication off.
	Plain = "plain"
	// Blocks hashes each 8×8 block of tiles to one node. The server does not offer it.
	Blocks = "blocks"
	// RSSD is the server's placement with replication on.
	RSSD = "rssd"
)

// MaxNodes is the most nodes that a NodesEngine takes.
const MaxNodes = 64

// A view is hot if it has at least hotViewTiles, and half of them are among the hottest 1%.
const hotViewTiles = 8

// NodesOptions describes one run against a set of Redis nodes.
type NodesOptions struct {
	Placement  string
	Capacities []int64
	// Memory is the size of the proxy's memory tier. With 0 every request reaches the nodes.
	Memory int64
	// Budget and Interval are those of cache.redis.replication.
	Budget   float64
	Interval time.Duration
	// Profile is that of the whole trace.
	Profile *Profile
}

// NodesResult is what a run measured. All but the hit ratio cover the second half of the
// trace, when the nodes have filled.
type NodesResult struct {
	Placement string `json:"placement"`
	Requests  int64  `json:"requests"`
	// HitRatio counts hits in memory and on the nodes.
	HitRatio float64 `json:"hit_ratio"`
	// Loads are the tiles that each node sent, relative to its share of the capacity.
	Loads       []float64 `json:"loads"`
	BusiestLoad float64   `json:"busiest_load"`
	// TilesSentPerHit is above 1 where tiles are read with their set and then not asked for.
	TilesSentPerHit float64 `json:"tiles_sent_per_hit"`
	// The next three are means over the hot views.
	HotViewTiles      float64 `json:"hot_view_tiles"`
	HotViewRoundTrips float64 `json:"hot_view_round_trips"`
	HotViewNodes      float64 `json:"hot_view_nodes"`
	HotViews          int64   `json:"hot_views"`
	// HottestAfterLoss is the share of the hottest 1% of tiles that is left at the end
	// after losing the node that matters most.
	HottestAfterLoss float64 `json:"hottest_after_loss"`
	// CopyShare is the share of the capacity that copies take at the end.
	CopyShare   float64 `json:"copy_share"`
	CopiedBytes int64   `json:"copied_bytes"`
	PlanBytes   int     `json:"plan_bytes"`
}

// Profile is what a run must know of the whole trace beforehand. Its zero value is empty.
type Profile struct {
	DistinctBytes, requests int64
	first, last             int64
	counts                  map[tile.Key]int32
	hottest                 map[tile.Key]bool
}

// Add counts a request.
func (p *Profile) Add(r trace.Request) {
	if p.counts == nil {
		p.counts, p.first = map[tile.Key]int32{}, r.Time
	}
	p.counts[r.Key]++
	if p.counts[r.Key] == 1 {
		p.DistinctBytes += int64(r.Bytes)
	}
	p.requests, p.last = p.requests+1, r.Time
}

// Span is the time from the first request to the last.
func (p *Profile) Span() time.Duration { return time.Duration(p.last - p.first) }

// hottestTiles returns the most requested 1% of the tiles. Call it after the last Add.
func (p *Profile) hottestTiles() map[tile.Key]bool {
	if p.hottest == nil {
		keys := slices.SortedFunc(maps.Keys(p.counts), func(a, b tile.Key) int {
			if order := cmp.Compare(p.counts[b], p.counts[a]); order != 0 {
				return order
			}
			return cmp.Compare(a.Hash(), b.Hash())
		})
		p.hottest = map[tile.Key]bool{}
		for _, key := range keys[:(len(keys)+99)/100] {
			p.hottest[key] = true
		}
	}
	return p.hottest
}

// NodesEngine is one run. Give it each request in time order, then call Finish.
type NodesEngine struct {
	cluster        *cluster
	hottest        map[tile.Key]bool
	views          map[uint64]*view // by client
	requests, hits int64
}

// view is one client's burst of requests.
type view struct {
	last                       int64
	tiles, hottest, roundTrips int64
	nodes                      uint64 // a bit for each node that was asked
}

// NewNodes starts a run with 1 to MaxNodes nodes, and an interval above 0.
func NewNodes(o NodesOptions) *NodesEngine {
	return &NodesEngine{cluster: newCluster(o), hottest: o.Profile.hottestTiles(), views: map[uint64]*view{}}
}

// Request replays one request.
func (e *NodesEngine) Request(r trace.Request) {
	e.requests++
	if e.requests == e.cluster.options.Profile.requests/2+1 {
		e.cluster.counts = clusterCounts{sent: make([]int64, len(e.cluster.nodes))}
	}
	if e.requests%(1<<14) == 0 {
		e.endViews(r.Time - placement.BurstGap)
	}
	v := e.views[r.Client]
	if v == nil {
		v = &view{}
		e.views[r.Client] = v
	} else if r.Time-v.last > placement.BurstGap {
		e.endView(v)
	}
	v.last, v.tiles = r.Time, v.tiles+1
	if e.hottest[r.Key] {
		v.hottest++
	}
	if e.cluster.request(r, v) {
		e.hits++
	}
}

func (e *NodesEngine) endViews(before int64) {
	for client, v := range e.views {
		if v.last < before {
			e.endView(v)
			delete(e.views, client)
		}
	}
}

func (e *NodesEngine) endView(v *view) {
	if v.tiles >= hotViewTiles && 2*v.hottest >= v.tiles {
		sums := &e.cluster.counts.hotViews
		sums.count++
		sums.nodes += int64(bits.OnesCount64(v.nodes))
		sums.tiles += v.tiles
		sums.roundTrips += v.roundTrips
	}
	*v = view{}
}

// Finish returns the result.
func (e *NodesEngine) Finish() NodesResult {
	e.endViews(math.MaxInt64)
	c, hot := e.cluster, e.cluster.counts.hotViews
	ratio := func(a, b int64) float64 { return float64(a) / float64(max(b, 1)) }
	result := NodesResult{
		Placement: c.options.Placement, Requests: e.requests, HitRatio: ratio(e.hits, e.requests),
		HotViews: hot.count, HotViewTiles: ratio(hot.tiles, hot.count),
		HotViewRoundTrips: ratio(hot.roundTrips, hot.count), HotViewNodes: ratio(hot.nodes, hot.count),
		HottestAfterLoss: 1, CopiedBytes: c.counts.copied, PlanBytes: c.planBytes,
	}
	var sent, capacity, copies int64
	for i, n := range c.nodes {
		sent, capacity, copies = sent+c.counts.sent[i], capacity+n.capacity, copies+n.copyBytes
	}
	result.TilesSentPerHit, result.CopyShare = ratio(sent, c.counts.hits), ratio(copies, capacity)
	for lost, share := range placement.Shares(c.ring.Nodes()) {
		result.Loads = append(result.Loads, ratio(c.counts.sent[lost], sent)/share)
		var left int64
		for key := range e.hottest {
			if slices.ContainsFunc(c.holdings(key), func(h placement.Holding) bool { return h.Node != lost }) {
				left++
			}
		}
		result.HottestAfterLoss = min(result.HottestAfterLoss, ratio(left, int64(len(e.hottest))))
	}
	result.BusiestLoad = slices.Max(result.Loads)
	return result
}

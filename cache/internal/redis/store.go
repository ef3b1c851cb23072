package redis

import (
	"cmp"
	"strconv"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"foretile/cache/internal/placement"
	"foretile/internal/budget"
	"foretile/internal/stats"
	"foretile/tile"
)

const defaultCapacity = 1 << 30

// clusterTags name a cluster's shards. Their hash slots are evenly spaced, so each
// master holds a share of the tiles that matches its share of the slots.
var clusterTags = []int{
	10, 622, 25, 617, 171, 402, 144, 437, 634, 262, 138, 33, 208, 167, 59, 152,
	102, 348, 137, 5, 63, 168, 56, 664, 467, 114, 452, 121, 647, 75, 672, 40,
}

// store keeps the tiles on one node.
type store struct {
	*Node
	shards     []*shard
	configured int64 // the capacity in the config, or 0
	copyTTL    time.Duration
	writes     chan write
	budget     *budget.Budget // may be nil
	leases     *leaseKeeper
	longReads  chan struct{} // one for each in progress

	capacity atomic.Int64
	// limit is capacity, or less while Redis itself is short of memory.
	limit       atomic.Int64
	queuedBytes atomic.Int64

	hits, written, copied, evictions, refusals, corrupt, dropped atomic.Uint64
	// roundTrips counts reads for clients, and tilesSent what they brought back.
	roundTrips, tilesSent atomic.Uint64

	refusing, damaged, nearlyFull, indexLost recurringFault
}

// shard is an index and its tiles, which share a hash slot so that one script can
// change both. Only a cluster has more than one.
type shard struct {
	index, base string // the index's key, and the start of its tiles' keys
	sweepCursor uint64 // where repair goes on; used only by maintain's goroutine
	// What the index last reported.
	id, bytes, tiles, copies atomic.Int64
}

func newStore(node *Node, capacity int64, copyTTL time.Duration) *store {
	s := &store{Node: node, configured: capacity, copyTTL: copyTTL, writes: make(chan write, maxQueuedWrites), longReads: make(chan struct{}, maxLongReads)}
	s.leases = &leaseKeeper{store: s, endings: make(chan scriptCall, maxHeldLeases), held: map[*lease]struct{}{}}
	s.capacity.Store(cmp.Or(capacity, defaultCapacity))
	s.limit.Store(s.capacity.Load())
	tags := []int{0}
	if _, ok := node.client.(*goredis.ClusterClient); ok {
		tags = clusterTags
	}
	for _, tag := range tags {
		start := node.Prefix + ":{" + strconv.Itoa(tag) + "}:"
		s.shards = append(s.shards, &shard{index: start + "index", base: start + "t:"})
	}
	return s
}

// tileName is a tile's name in an index, and the end of its Redis key.
func tileName(key tile.Key) string { return key.Set.String() + "/" + key.String() }

func (s *store) shardOf(key tile.Key) int { return int(key.Hash() % uint64(len(s.shards))) }

func (s *store) redisKey(key tile.Key) string { return s.shards[s.shardOf(key)].base + tileName(key) }

// noteRefusal counts and logs an error that a node answered with: it is full, read-only, or
// denies a command. A node that does not answer is the breaker's business.
func (s *store) noteRefusal(err error) {
	if err == nil || isOutage(err) {
		return
	}
	s.refusals.Add(1)
	if s.refusing.occur() {
		s.log.Warn("Redis node refuses commands; tiles may not be shared", "error", err)
	}
}

func (s *store) used() (bytes int64) {
	for _, sh := range s.shards {
		bytes += sh.bytes.Load()
	}
	return bytes
}

// spareService is the share of max_requests that is not in use.
func (s *store) spareService() float64 { return 1 - float64(s.active.Load())/float64(s.maxRequests) }

func (s *store) spare() placement.Spare {
	spare := placement.Spare{Service: s.spareService()}
	if !s.refusing.recent() {
		spare.Room = 1 - float64(s.used()+s.queuedBytes.Load())/float64(max(s.limit.Load(), 1))
	}
	return spare
}

func (s *store) stats() stats.Tier {
	tier := stats.Tier{
		Name: "redis", Node: s.Name, Healthy: s.Healthy(),
		Bytes: s.used(), Capacity: s.capacity.Load(),
		Hits: s.hits.Load(), Writes: s.written.Load(), Evictions: s.evictions.Load(),
		Errors: s.failures.Load() + s.refusals.Load(), Corrupt: s.corrupt.Load(), Dropped: s.dropped.Load(),
		RoundTrips: s.roundTrips.Load(), TilesSent: s.tilesSent.Load(), ReplicaWrites: s.copied.Load(),
	}
	for _, sh := range s.shards {
		tier.Replicas += sh.copies.Load()
		tier.Tiles += sh.tiles.Load() - sh.copies.Load()
	}
	return tier
}

// recurringFault lets a fault be logged once, however long it lasts. (rate.Sometimes would log it every minute.)
type recurringFault struct{ last atomic.Pointer[time.Time] }

// occur notes the fault, and reports whether it is new: not seen in the last minute.
func (f *recurringFault) occur() bool {
	before := f.last.Swap(new(time.Now()))
	return before == nil || time.Since(*before) > time.Minute
}

func (f *recurringFault) recent() bool {
	last := f.last.Load()
	return last != nil && time.Since(*last) < 2*repairInterval
}

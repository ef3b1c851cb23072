package redis

import (
	"cmp"
	"context"
	"strconv"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"foretile/internal/wait"
)

const (
	tendInterval = time.Second
	// catchUpPause separates the steps of an index that is behind.
	catchUpPause = 10 * time.Millisecond
)

// serverMemory is what INFO says, summed over a cluster's masters.
type serverMemory struct {
	used, max int64 // max is 0 for no limit
	policy    string
}

func (n *Node) memory(ctx context.Context) (serverMemory, error) {
	var mu sync.Mutex
	var total serverMemory
	unlimited := false
	ask := func(ctx context.Context, server *goredis.Client) error {
		info := server.InfoMap(ctx, "memory")
		used, _ := strconv.ParseInt(info.Item("Memory", "used_memory"), 10, 64)
		limit, _ := strconv.ParseInt(info.Item("Memory", "maxmemory"), 10, 64)
		mu.Lock()
		defer mu.Unlock()
		total = serverMemory{total.used + used, total.max + limit, info.Item("Memory", "maxmemory_policy")}
		unlimited = unlimited || limit == 0
		return info.Err()
	}
	err := n.DoBackground(ctx, func(ctx context.Context, _ goredis.Cmdable) error {
		if masters, ok := n.client.(*goredis.ClusterClient); ok {
			return masters.ForEachMaster(ctx, ask)
		}
		return ask(ctx, n.client.(*goredis.Client))
	})
	if unlimited {
		total.max = 0
	}
	return total, err
}

func (m serverMemory) capacity(configured int64) int64 {
	return cmp.Or(configured, m.max/5*4, defaultCapacity)
}

// measure follows the server's own limit. A server that forbids INFO keeps the
// capacity it has.
func (s *store) measure(ctx context.Context) {
	m, err := s.memory(ctx)
	if err != nil {
		return
	}
	capacity := m.capacity(s.configured)
	limit := capacity
	// A server that does not evict refuses every write once full, purge rules and its
	// other users' too. So tiles give way first.
	if m.max > 0 && m.policy == "noeviction" && s.shards[0].id.Load() != 0 {
		limit = min(capacity, max(0, s.used()+m.max/10*9-m.used))
	}
	s.capacity.Store(capacity)
	s.limit.Store(limit)
	if limit < capacity && s.used() >= limit/10*9 && s.cramped.raise() {
		s.log.Warn("Redis node is near its maxmemory; keeping fewer tiles than its capacity", "capacity", capacity, "room", limit, "maxmemory", m.max)
	}
}

// tend takes one step of healing each index, and reports whether one is behind.
func (s *store) tend(ctx context.Context) (behind bool) {
	cursors := s.newBatch()
	for i, sh := range s.shards {
		cursors[i] = []any{sh.sweepCursor}
	}
	results, _ := s.operate(ctx, "tend", cursors) // logged there
	for i, result := range results {
		if len(result) == 2 {
			s.shards[i].sweepCursor = result[0]
			behind = behind || result[1] == 1
		}
	}
	return behind
}

// keepTidy runs until ctx ends, and calls measured after each look at the server.
func (s *store) keepTidy(ctx context.Context, measured func()) {
	for {
		s.measure(ctx)
		behind := s.tend(ctx)
		measured()
		next := time.Now().Add(tendInterval)
		for behind && time.Now().Before(next) && wait.For(ctx, catchUpPause) {
			behind = s.tend(ctx)
		}
		if !wait.For(ctx, time.Until(next)) {
			return
		}
	}
}

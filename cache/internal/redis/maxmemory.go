package redis

import (
	"cmp"
	"context"
	"strconv"
	"sync"

	goredis "github.com/redis/go-redis/v9"
)

// serverMemory is what INFO says, summed over a cluster's masters.
type serverMemory struct {
	used, max int64 // max is 0 for no limit
	policy    string
}

func (n *Node) memory(ctx context.Context) (serverMemory, error) {
	var mu sync.Mutex
	var total serverMemory
	var unlimited bool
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
		total, unlimited = serverMemory{}, false // in case the call is repeated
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

// measure sets the store's capacity and limit from the server's maxmemory. If the server
// forbids INFO, they stay as they are.
func (s *store) measure(ctx context.Context) {
	m, err := s.memory(ctx)
	if err != nil {
		return
	}
	capacity := m.capacity(s.configured)
	limit := capacity
	// A server that does not evict refuses every write once full, purge rules and its
	// other users' too. So tiles are evicted before it gets that far.
	if m.max > 0 && m.policy == "noeviction" && s.shards[0].id.Load() != 0 {
		limit = min(capacity, max(0, s.used()+m.max/10*9-m.used))
	}
	s.capacity.Store(capacity)
	s.limit.Store(limit)
	if limit < capacity && s.used() >= limit/10*9 && s.nearlyFull.occur() {
		s.log.Warn("Redis node is near its maxmemory; keeping fewer tiles than its capacity", "capacity", capacity, "room", limit, "maxmemory", m.max)
	}
}

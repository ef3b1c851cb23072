package rig

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
)

// RedisGroup is several real servers that a config lists as one node.
type RedisGroup struct {
	URL     string
	Servers []*Redis
}

// StartRedisSentinel starts a master (Servers[0]), its replica (Servers[1]) and a
// Sentinel that promotes the replica soon after the master stops.
func StartRedisSentinel(t testing.TB) *RedisGroup {
	t.Helper()
	master := StartRedis(t, "--repl-diskless-sync-delay", "0")
	replica := StartRedis(t, "--replicaof", "127.0.0.1", master.port())
	ctx := context.Background()
	Eventually(t, "the replica to sync", func() bool {
		return strings.Contains(replica.Client.Info(ctx, "replication").Val(), "master_link_status:up")
	})

	watcher := newRedis(t, &redis.Options{})
	file := filepath.Join(watcher.dir, "sentinel.conf")
	writeText(t, file, fmt.Sprintf(`port %s
sentinel monitor tiles 127.0.0.1 %s 1
sentinel down-after-milliseconds tiles 1000
sentinel failover-timeout tiles 3000
`, watcher.port(), master.port()))
	watcher.args = []string{file, "--sentinel"}
	watcher.Start()
	Eventually(t, "Sentinel to know the replica", func() bool {
		return strings.Contains(fmt.Sprint(watcher.Client.Do(ctx, "sentinel", "replicas", "tiles").Val()), "master-link-status ok")
	})
	return &RedisGroup{"redis+sentinel://" + watcher.Addr + "/tiles", []*Redis{master, replica}}
}

// StartRedisCluster starts a cluster of three masters.
func StartRedisCluster(t testing.TB) *RedisGroup {
	t.Helper()
	const masters, slots = 3, 16384
	ctx := context.Background()
	group := &RedisGroup{}
	var addresses []string
	for i := range masters {
		bus := portOf(FreeAddress(t))
		server := StartRedis(t, "--cluster-enabled", "yes", "--cluster-port", bus)
		commands := server.Client.Pipeline()
		commands.Do(ctx, "cluster", "set-config-epoch", i+1)
		commands.Do(ctx, "cluster", "addslotsrange", i*slots/masters, (i+1)*slots/masters-1)
		_, err := commands.Exec(ctx)
		check(t, err)
		for _, earlier := range group.Servers {
			check(t, earlier.Client.Do(ctx, "cluster", "meet", "127.0.0.1", server.port(), bus).Err())
		}
		group.Servers, addresses = append(group.Servers, server), append(addresses, server.Addr)
	}
	for _, server := range group.Servers {
		Eventually(t, "the cluster to form", func() bool {
			return strings.Contains(server.Client.ClusterInfo(ctx).Val(), "cluster_state:ok")
		})
	}
	group.URL = "redis+cluster://" + strings.Join(addresses, ",")
	return group
}

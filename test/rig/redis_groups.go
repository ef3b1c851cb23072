package rig

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
)

// RedisGroup is several real servers that a config lists as one node.
type RedisGroup struct {
	URL     string
	Servers []*Redis
	// Sentinel is set in a Sentinel group.
	Sentinel *Redis
}

// StartReplica starts a server that copies r, and waits until it has caught up.
func (r *Redis) StartReplica() *Redis {
	r.t.Helper()
	replica := StartRedis(r.t, "--replicaof", "127.0.0.1", r.port())
	replica.awaitMaster()
	return replica
}

func (r *Redis) awaitMaster() {
	r.t.Helper()
	Eventually(r.t, "the replica to sync", func() bool {
		return strings.Contains(r.Client.Info(context.Background(), "replication").Val(), "master_link_status:up")
	})
}

// StartRedisSentinel starts a master (Servers[0]), its replica (Servers[1]) and a
// Sentinel that promotes the replica soon after the master stops.
func StartRedisSentinel(t testing.TB) *RedisGroup {
	t.Helper()
	master := StartRedis(t)
	replica := master.StartReplica()
	ctx := context.Background()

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
	return &RedisGroup{"redis+sentinel://" + watcher.Addr + "/tiles", []*Redis{master, replica}, watcher}
}

// StartRedisCluster starts a cluster of three masters.
func StartRedisCluster(t testing.TB) *RedisGroup {
	t.Helper()
	const masters, slots = 3, 16384
	ctx := context.Background()
	group := &RedisGroup{}
	var addresses []string
	for i := range masters {
		server := startClusterServer(t, group.Servers)
		check(t, server.Client.ClusterAddSlotsRange(ctx, i*slots/masters, (i+1)*slots/masters-1).Err())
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

// startClusterServer starts a server with no slots, and introduces it to others.
func startClusterServer(t testing.TB, others []*Redis) *Redis {
	t.Helper()
	ctx := context.Background()
	args, bus := []string{"--cluster-enabled", "yes"}, []any{}
	version, err := exec.Command(redisProgram(t), "--version").Output()
	check(t, err)
	if !strings.Contains(string(version), " v=6.") { // there, it is always the port plus 10,000
		port := portOf(FreeAddress(t))
		args, bus = append(args, "--cluster-port", port), []any{port}
	}
	server := StartRedis(t, args...)
	check(t, server.Client.Do(ctx, "cluster", "set-config-epoch", len(others)+1).Err())
	for _, other := range others {
		check(t, other.Client.Do(ctx, append([]any{"cluster", "meet", "127.0.0.1", server.port()}, bus...)...).Err())
	}
	return server
}

// AddClusterReplica starts a replica of one of a cluster's masters, and waits until it has caught up and all know of it.
func (g *RedisGroup) AddClusterReplica(master *Redis) *Redis {
	t, ctx := master.t, context.Background()
	t.Helper()
	replica := startClusterServer(t, g.Servers)
	id := master.Client.ClusterMyID(ctx).Val()
	Eventually(t, "the replica to know its master", func() bool { return replica.Client.ClusterReplicate(ctx, id).Err() == nil })
	replica.awaitMaster()
	for _, server := range append([]*Redis{replica}, g.Servers...) {
		Eventually(t, "the cluster to know the replica", func() bool {
			return strings.Contains(server.Client.ClusterNodes(ctx).Val(), "slave "+id) &&
				strings.Contains(server.Client.ClusterInfo(ctx).Val(), "cluster_state:ok")
		})
	}
	return replica
}

// AwaitClusterMaster waits until a promoted replica and the other servers all take it for a master.
func AwaitClusterMaster(heir *Redis, others ...*Redis) {
	t, ctx := heir.t, context.Background()
	t.Helper()
	promoted := regexp.MustCompile(regexp.QuoteMeta(heir.Addr) + `@\S+ \S*master .* connected \d`)
	for _, server := range append([]*Redis{heir}, others...) {
		Eventually(t, "the cluster to know its new master", func() bool {
			return promoted.MatchString(server.Client.ClusterNodes(ctx).Val()) &&
				strings.Contains(server.Client.ClusterInfo(ctx).Val(), "cluster_state:ok")
		})
	}
}

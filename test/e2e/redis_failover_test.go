package e2e

import (
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"foretile/test/rig"
)

// redisPair is a master and the server that is to take over, behind one node's URL.
type redisPair struct {
	url       string
	old, heir *rig.Redis
	endpoint  *rig.RedisEndpoint
}

func redisBehindEndpoint(t *testing.T) redisPair {
	master := rig.StartRedis(t)
	endpoint := rig.StartRedisEndpoint(t, master)
	return redisPair{"redis://" + endpoint.Addr, master, master.StartReplica(), endpoint}
}

func (r redisPair) swapRoles(t *testing.T) {
	host, port, _ := net.SplitHostPort(r.heir.Addr)
	redisDo(t, r.heir, "REPLICAOF", "NO", "ONE")
	redisDo(t, r.old, "REPLICAOF", host, port)
}

// redisStartBusy starts a proxy that has written 200 tiles, and so has several connections open.
func redisStartBusy(t *testing.T, timeout, url string) redisProxy {
	p := newRedisFleet(t, "timeout: "+timeout, url).start()
	p.ask(0, 200)
	p.awaitWrites()
	return p
}

// wantNoWriteLost fetches 200 more tiles and purges another, and checks that Redis got them all.
func (p redisProxy) wantNoWriteLost() {
	p.t.Helper()
	p.ask(200, 400)
	p.awaitWrites()
	if status, answer := purgeCall[any](p.t, p.Proxy, "POST", "/api/purge", `{"layer": "default", "zoom": 1}`); status != http.StatusOK {
		p.t.Errorf("a purge gave %d %v", status, answer)
	}
	if dropped, shared := p.nodes().Dropped, p.start().ask(200, 400); dropped != 0 || shared != 200 {
		p.t.Errorf("%d writes were dropped, and %d of 200 tiles are in Redis", dropped, shared)
	}
}

func redisSubscribers(t *testing.T, server *rig.Redis) int64 {
	return server.Client.PubSubNumSub(t.Context(), "foretile:purge:rules").Val()["foretile:purge:rules"]
}

func TestRedisEndpointThatMovesLosesNoWrite(t *testing.T) {
	t.Parallel()
	for name, failOver := range map[string]func(*testing.T, redisPair){
		"demoted": func(t *testing.T, r redisPair) {
			r.swapRoles(t)
			r.endpoint.MoveTo(r.heir)
		},
		"demoted, and moved later than a call waits": func(t *testing.T, r redisPair) {
			r.swapRoles(t)
			time.AfterFunc(3*time.Second, func() { r.endpoint.MoveTo(r.heir) })
		},
		"demoted, and serving nothing": func(t *testing.T, r redisPair) {
			redisDo(t, r.heir, "REPLICAOF", "NO", "ONE")
			r.endpoint.MoveTo(r.heir)
			redisDo(t, r.old, "CONFIG", "SET", "replica-serve-stale-data", "no")
			host, port, _ := net.SplitHostPort(rig.FreeAddress(t))
			redisDo(t, r.old, "REPLICAOF", host, port)
		},
		"killed": func(t *testing.T, r redisPair) {
			redisDo(t, r.heir, "REPLICAOF", "NO", "ONE")
			r.endpoint.MoveTo(r.heir)
			r.old.Stop()
		},
		"hanging": func(t *testing.T, r redisPair) {
			redisDo(t, r.heir, "REPLICAOF", "NO", "ONE")
			r.endpoint.MoveTo(r.heir)
			r.old.Freeze()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			pair := redisBehindEndpoint(t)
			p := redisStartBusy(t, "2s", pair.url)
			failOver(t, pair)
			p.wantNoWriteLost()
			rig.Eventually(t, "both proxies to subscribe at the new master", func() bool { return redisSubscribers(t, pair.heir) == 2 })
		})
	}
}

func TestRedisPurgeRightAfterTheEndpointMovesIsRecorded(t *testing.T) {
	t.Parallel()
	pair := redisBehindEndpoint(t)
	p := redisStartBusy(t, "20s", pair.url)
	pair.swapRoles(t)
	pair.endpoint.MoveTo(pair.heir)
	if status, answer := purgeCall[any](t, p.Proxy, "POST", "/api/purge", `{"layer": "default"}`); status != http.StatusOK {
		t.Errorf("the purge gave %d %v", status, answer)
	}
	if p.Kill(); strings.Contains(p.Log(), "READONLY") {
		t.Error("the failover was logged as an error")
	}
	if shared := p.start().ask(0, 200); shared != 0 {
		t.Errorf("%d purged tiles came from Redis", shared)
	}
}

// An idle TLS connection cannot be checked, so each is found to be closed only by a call.
func TestRedisClosingItsTLSConnectionsLosesNoWrite(t *testing.T) {
	t.Parallel()
	server := rig.StartRedisTLS(t)
	p := redisStartBusy(t, "20s", server.URL)
	redisDo(t, server, "CLIENT", "KILL", "TYPE", "normal")
	p.wantNoWriteLost()
	if errors := p.metric("errors_total"); errors != 0 {
		t.Errorf("%v calls failed", errors)
	}
}

func TestRedisReplicaListedByMistakeIsStillRead(t *testing.T) {
	t.Parallel()
	pair := redisBehindEndpoint(t)
	first := redisStartBusy(t, "2s", pair.url)
	rig.Eventually(t, "the replica to have the tiles", func() bool { return seedTilesIn(t, pair.heir) == 200 })
	pair.endpoint.MoveTo(pair.heir)
	p := first.start()
	rig.Eventually(t, "the purge rules to be read", func() bool { p.ask(0, 100); return p.Tier("redis").Hits > 0 || p.ask(100, 200) > 0 })
	p.ask(200, 210)
	p.awaitWrites()
	if tier := p.Tier("redis"); !tier.Healthy || tier.Dropped < 10 || !strings.Contains(p.Log(), "READONLY") {
		t.Errorf("%+v", tier)
	}
}

func TestRedisSentinelSwitchLosesNoLaterWrite(t *testing.T) {
	t.Parallel()
	group := rig.StartRedisSentinel(t)
	p := redisStartBusy(t, "20s", group.URL)
	redisDo(t, group.Sentinel, "SENTINEL", "FAILOVER", "tiles")
	rig.Eventually(t, "Sentinel to switch", func() bool {
		return strings.Contains(group.Sentinel.Client.Info(t.Context(), "sentinel").Val(), "address="+group.Servers[1].Addr)
	})
	p.wantNoWriteLost()
	rig.Eventually(t, "both proxies to subscribe at the new master", func() bool { return redisSubscribers(t, group.Servers[1]) == 2 })
}

func TestRedisClusterFailover(t *testing.T) {
	t.Parallel()
	for _, masterDies := range []bool{false, true} {
		group := rig.StartRedisCluster(t)
		heir := group.AddClusterReplica(group.Servers[1])
		p := redisStartBusy(t, "20s", group.URL)
		if masterDies {
			group.Servers[1].Stop()
			redisDo(t, heir, "CLUSTER", "FAILOVER", "TAKEOVER")
		} else {
			redisDo(t, heir, "CLUSTER", "FAILOVER")
		}
		rig.AwaitClusterMaster(heir, group.Servers[0], group.Servers[2])
		// The node may rightly have been down for a moment, with no write to lose.
		rig.Eventually(t, "the node to be up", func() bool { return p.Tier("redis").Healthy })
		p.wantNoWriteLost()
	}
}

package e2e

import (
	"math"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"foretile/test/rig"
)

func TestRedisSecondProxyServesAllThatTheFirstFetched(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T) []string{
		"database": func(t *testing.T) []string { return []string{rig.StartRedis(t).URL + "/3"} },
		"password": func(t *testing.T) []string { return []string{"redis://:admin-secret@" + rig.StartRedisACL(t).Addr} },
		"tls":      func(t *testing.T) []string { return []string{rig.StartRedisTLS(t).URL} },
		"sentinel": func(t *testing.T) []string { return []string{rig.StartRedisSentinel(t).URL} },
		"cluster":  func(t *testing.T) []string { return []string{rig.StartRedisCluster(t).URL} },
		"three nodes": func(t *testing.T) []string {
			_, nodes := redisSized(t, 1<<20, 2<<20, 4<<20)
			return nodes
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const tiles = 200
			fleet := newRedisFleet(t, redisPatient, start(t)...)
			first := fleet.start()
			first.ask(0, tiles)
			if code := first.Stop(); code != 0 { // a drain finishes the queued writes
				t.Errorf("exit code %d", code)
			}
			second := fleet.start()
			if shared := second.ask(0, tiles); shared != tiles || fleet.origin.Count() != tiles {
				t.Errorf("%d of %d tiles came from Redis, and the origin had %d requests", shared, tiles, fleet.origin.Count())
			}
			if tier := second.tile(redisPath(0)); tier != "memory" {
				t.Errorf("a tile from Redis then came from %q", tier)
			}
			shown := first.Log() + second.Log() + string(rig.Get(t, second.Admin+"/metrics").Body)
			if strings.Contains(shown, "level=WARN") || strings.Contains(shown, "admin-secret") || strings.Contains(shown, "s3cr3t") {
				t.Error("a warning or a password is shown")
			}
		})
	}
}

func TestRedisNodesFillInProportionAndStayWithinCapacity(t *testing.T) {
	t.Parallel()
	const unit = 4 << 20
	capacities := []int64{unit, 2 * unit, 4 * unit}
	servers, nodes := redisSized(t, capacities...)
	theirs := strings.Repeat("x", 100)
	redisDo(t, servers[0], "SET", "session:1", theirs)
	fleet := newRedisFleet(t, redisPatient, nodes...)
	fleet.origin.SetSize(20_000)
	proxies := []redisProxy{fleet.start("--memory", "4MiB"), fleet.start("--memory", "4MiB")}
	const total = 7 * unit / 20_800 // Redis rounds an allocation up
	fill := func(from, to int) (fullness []float64) {
		for i := from; i < to; i += 50 {
			proxies[i/50%2].ask(i, min(i+50, to))
		}
		proxies[0].awaitWrites()
		proxies[1].awaitWrites()
		for i, server := range servers {
			fullness = append(fullness, 100*float64(redisAllocated(t, server))/float64(capacities[i]))
		}
		t.Logf("after %d tiles the nodes are %.1f%% full", to, fullness)
		return fullness
	}
	if slices.ContainsFunc(fill(0, total*70/100), func(full float64) bool { return math.Abs(full-70) > 10 }) {
		t.Error("a node is over 10 points from 70%")
	}
	if slices.ContainsFunc(fill(total*70/100, 3*total), func(full float64) bool { return full > 102 || full < 90 }) {
		t.Error("a node is not at its capacity")
	}
	if redisDo(t, servers[0], "GET", "session:1") != theirs {
		t.Error("a key outside the prefix was changed")
	}
}

func TestRedisAddingANodeLosesAboutItsShare(t *testing.T) {
	t.Parallel()
	const tiles = 1000
	_, nodes := redisSized(t, 8<<20, 8<<20, 8<<20, 8<<20)
	fleet := newRedisFleet(t, redisPatient, nodes...)
	grown := fleet.config
	fleet.config = strings.Replace(grown, ", "+nodes[3], "", 1)
	before := fleet.start()
	before.ask(0, tiles)
	before.Stop()
	fleet.config = grown
	lost := tiles - fleet.start().ask(0, tiles)
	t.Logf("a fourth node loses %d of %d hits", lost, tiles)
	if lost > tiles*30/100 {
		t.Fail()
	}
}

func TestRedisProxiesThatMissTogetherFetchOnce(t *testing.T) {
	t.Parallel()
	fleet := newRedisFleet(t, redisPatient, rig.StartRedis(t).URL)
	fleet.origin.SetFault(rig.Delay(200 * time.Millisecond))
	var clients sync.WaitGroup
	for _, p := range []redisProxy{fleet.start(), fleet.start(), fleet.start()} {
		for i := range 60 {
			clients.Go(func() { p.tile(redisPath(i % 20)) })
		}
	}
	clients.Wait()
	if fleet.origin.Count() != 20 {
		t.Errorf("the origin had %d requests for 20 tiles", fleet.origin.Count())
	}
}

func TestRedisDeadLeaseHolderBlocksNobody(t *testing.T) {
	t.Parallel()
	fleet := newRedisFleet(t, redisPatient, rig.StartRedis(t).URL)
	fleet.config += "upstream: {timeout: 10m}\n" // so only the lease's lapse can end the wait
	holder, other := fleet.start(), fleet.start()
	fleet.origin.SetFault(rig.Hang)
	var doomed sync.WaitGroup
	doomed.Go(func() { _, _ = rig.Fetch(holder.URL + redisPath(0)) })
	rig.Eventually(t, "the holder's fetch", func() bool { return fleet.origin.Count() == 1 })
	holder.Kill()
	doomed.Wait()
	fleet.origin.SetFault(nil)
	other.tile(redisPath(0))
}

func TestRedisSharesAbsentTilesButNotFailures(t *testing.T) {
	t.Parallel()
	fleet := newRedisFleet(t, redisPatient, rig.StartRedis(t).URL)
	first, second := fleet.start(), fleet.start()
	fleet.origin.SetFault(rig.FailWith(http.StatusNotFound))
	first.Get(redisPath(0))
	first.awaitWrites()
	fleet.origin.SetFault(rig.XMLError)
	first.Get(redisPath(1))
	fleet.origin.SetFault(nil)
	if answer := second.Get(redisPath(0)); answer.Status != http.StatusNotFound || answer.Cache() != "HIT" {
		t.Errorf("an absent tile gave %d %s", answer.Status, answer.Cache())
	}
	second.tile(redisPath(1))
}

func TestRedisCheckSaysWhatIsWrong(t *testing.T) {
	t.Parallel()
	plain, secure, acl := rig.StartRedis(t), rig.StartRedisTLS(t), rig.StartRedisACL(t, "~foretile:*", "+@all")
	cluster := rig.StartRedisCluster(t)
	stopped := rig.StartRedis(t)
	stopped.Stop()
	template := rig.StartOrigin(t).Template()
	for _, c := range []struct {
		url, want string
		code      int
	}{
		{plain.URL, "stores tiles", 0},
		{secure.URL, "stores tiles", 0},
		{acl.URL, "stores tiles", 0},
		{cluster.URL, "stores tiles", 0},
		{rig.StartRedis(t, "--maxmemory", "100mb", "--maxmemory-policy", "allkeys-lru").URL, "can evict purge rules", 0},
		{plain.URL + "/tiles", "must be a database number", 2},
		{stopped.URL, "nothing listens there", 1},
		{"redis://tiles:hunter2@" + acl.Addr, "check the user name and password", 1},
		{"redis://" + acl.Addr, "check the user name and password", 1},
		{rig.StartRedisACL(t, "~foretile:*", "+@read").URL, "ACL rules", 1},
		{rig.StartRedisACL(t, "~foretile:*", "+@all", "-scan").URL, "ACL rules", 1},
		{rig.StartRedis(t, "--rename-command", "EVALSHA", "").URL, "this server cannot be used", 1},
		{rig.StartRedis(t, "--rename-command", "TIME", "").URL, "this server cannot be used", 1},
		{"redis://" + rig.StartRedisSentinel(t).Sentinel.Addr, "redis+sentinel://", 1},
		{"redis://" + secure.Addr, "may need TLS", 1},
		{"rediss://" + secure.Addr, "ca_file", 1},
		{"redis+cluster://" + plain.Addr, "not a cluster", 1},
		{cluster.Servers[0].URL, "redis+cluster://", 1},
		{rig.StartRedis(t, "--replicaof", "127.0.0.1", strings.TrimPrefix(plain.Addr, "127.0.0.1:")).URL, "list its master", 1},
	} {
		result := rig.Run(t, "check", template, "--redis", c.url)
		if said := result.Stdout + result.Stderr; result.Code != c.code || !strings.Contains(said, c.want) || strings.Contains(said, "hunter2") {
			t.Errorf("%s: want exit %d and %q, got %d:\n%s", c.url, c.code, c.want, result.Code, said)
		}
	}
	if keys := redisDo(t, plain, "DBSIZE"); keys != int64(0) {
		t.Errorf("check left %d keys", keys)
	}
}

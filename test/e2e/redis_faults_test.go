package e2e

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"foretile/test/rig"
)

// load asks for new tiles from eight clients until the returned function is called.
func (p redisProxy) load(each func(took time.Duration)) (stop func()) {
	var next atomic.Int64
	var stopped atomic.Bool
	var clients sync.WaitGroup
	for range 8 {
		clients.Go(func() {
			for i := next.Add(1); i < 40_000 && !stopped.Load() && !p.t.Failed(); i = next.Add(1) {
				began := time.Now()
				p.tile(redisPath(1000 + int(i)))
				each(time.Since(began))
				time.Sleep(20 * time.Millisecond)
			}
		})
	}
	stop = func() { stopped.Store(true); clients.Wait() }
	p.t.Cleanup(stop)
	return stop
}

func TestRedisOutageCostsOnlyHits(t *testing.T) {
	t.Parallel()
	alone := func(t *testing.T) (string, *rig.Redis) {
		server := rig.StartRedis(t)
		return server.URL, server
	}
	inCluster := func(t *testing.T) (string, *rig.Redis) {
		group := rig.StartRedisCluster(t)
		return group.URL, group.Servers[1]
	}
	for name, c := range map[string]struct {
		start         func(*testing.T) (string, *rig.Redis)
		fail, recover func(*rig.Redis)
	}{
		"refusing":            {alone, (*rig.Redis).Stop, (*rig.Redis).Start},
		"silent":              {alone, (*rig.Redis).Freeze, (*rig.Redis).Thaw},
		"one master silent":   {inCluster, (*rig.Redis).Freeze, (*rig.Redis).Thaw},
		"one master restarts": {inCluster, (*rig.Redis).Stop, (*rig.Redis).Start},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			url, server := c.start(t)
			fleet := newRedisFleet(t, "timeout: 1s", url)
			p := fleet.start()
			var answered atomic.Int64
			stop := p.load(func(time.Duration) { answered.Add(1) })
			rig.Eventually(t, "tiles to be written", func() bool { return p.nodes().Writes > 0 })
			c.fail(server)
			rig.Eventually(t, "the breaker to open", func() bool { return p.metric("up") == 0 })
			before := answered.Load()
			rig.Eventually(t, "more answers", func() bool { return answered.Load() > before+50 })
			stop()
			if p.metric("errors_total") == 0 || p.metric("dropped_writes_total") == 0 {
				t.Error("the metrics count no errors or no dropped writes")
			}
			c.recover(server)
			p.awaitSharing(fleet.start())
			p.wantLoggedOnce("down; serving without it")
			p.wantLoggedOnce("Redis node is back")
		})
	}
}

func TestRedisFaultCostsOnlyHits(t *testing.T) {
	t.Parallel()
	eachTile := func(call string) []any {
		return []any{"EVAL", `for _, key in ipairs(redis.call('KEYS', 'foretile:{0}:t:*')) do ` + call + ` end return 1`, 0}
	}
	for name, c := range map[string]struct {
		harm, cure   []any
		said, metric string
	}{
		"flushed":       {harm: []any{"FLUSHALL"}, said: "flushed or restarted", metric: "errors_total"},
		"index evicted": {harm: []any{"DEL", "foretile:{0}:index"}, said: "lost its index", metric: "errors_total"},
		"garbage":       {harm: eachTile(`redis.call('SET', key, 'garbage')`), said: "damaged tile", metric: "corrupt_total"},
		"flipped bytes": {harm: eachTile(`redis.call('SETRANGE', key, 500, 'flipped')`), said: "damaged tile", metric: "corrupt_total"},
		"wrong type":    {harm: eachTile(`redis.call('DEL', key) redis.call('LPUSH', key, 1)`), said: "damaged tile", metric: "corrupt_total"},
		"full": {
			harm: []any{"CONFIG", "SET", "maxmemory", "1"}, cure: []any{"CONFIG", "SET", "maxmemory", "0"},
			said: "OOM", metric: "dropped_writes_total",
		},
		"read-only": {
			harm: []any{"CONFIG", "SET", "min-replicas-to-write", "1"}, cure: []any{"CONFIG", "SET", "min-replicas-to-write", "0"},
			said: "NOREPLICAS", metric: "dropped_writes_total",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := rig.StartRedis(t)
			fleet := newRedisFleet(t, redisPatient, server.URL)
			first := fleet.start()
			first.ask(0, 50)
			first.awaitWrites()
			second := fleet.start()
			rig.Eventually(t, "the count of tiles", func() bool { return second.nodes().Tiles == 50 })
			redisDo(t, server, c.harm...)
			second.ask(0, 100)
			second.awaitWrites()
			if second.metric(c.metric) == 0 {
				t.Errorf("%s is 0", c.metric)
			}
			if c.cure != nil {
				redisDo(t, server, c.cure...)
			}
			second.awaitSharing(first)
			if n := strings.Count(second.Log(), `msg="Redis node`); n == 0 || n > 2 || !strings.Contains(second.Log(), c.said) {
				t.Errorf("want a line or two that say %q, got %d", c.said, n)
			}
		})
	}
}

func TestRedisThatEvictsAnyKeyStillShares(t *testing.T) {
	t.Parallel()
	server := rig.StartRedis(t, "--maxmemory", "5mb", "--maxmemory-policy", "allkeys-lru")
	fleet := newRedisFleet(t, redisPatient, `{url: "`+server.URL+`", capacity: 1GiB}`)
	fleet.origin.SetSize(16_000)
	p := fleet.start()
	p.ask(0, 600)
	p.awaitSharing(fleet.start())
	if server.Info("evicted_keys") == 0 {
		t.Error("Redis evicted nothing")
	}
}

func TestRedisRestartFromAnOldSnapshotServesWhatItHas(t *testing.T) {
	t.Parallel()
	server := rig.StartRedis(t)
	fleet := newRedisFleet(t, redisPatient, server.URL)
	first := fleet.start()
	first.ask(0, 50)
	first.awaitWrites()
	redisDo(t, server, "SAVE")
	first.ask(50, 100)
	first.awaitWrites()
	server.Restart()
	second := fleet.start()
	if shared := second.ask(0, 100); shared != 50 {
		t.Errorf("%d tiles came from a snapshot of 50", shared)
	}
	first.awaitSharing(second)
}

func TestRedisDownAtStartJoinsLater(t *testing.T) {
	t.Parallel()
	server := rig.StartRedis(t)
	server.Stop()
	fleet := newRedisFleet(t, redisPatient, server.URL)
	p := fleet.start()
	p.ask(0, 20)
	p.wantLoggedOnce("down; serving without it")
	server.Start()
	p.awaitSharing(fleet.start())
}

func TestRedisSentinelFailover(t *testing.T) {
	t.Parallel()
	group := rig.StartRedisSentinel(t)
	fleet := newRedisFleet(t, "timeout: 1s", group.URL)
	first := fleet.start()
	first.ask(0, 50)
	rig.Eventually(t, "the replica to have the tiles", func() bool {
		return len(group.Servers[1].Client.Keys(t.Context(), "*:t:*").Val()) == 50
	})
	second := fleet.start()
	stop := first.load(func(time.Duration) {})
	group.Servers[0].Stop()
	first.wantLoggedOnce("Redis node is back")
	stop()
	first.awaitSharing(second)
	if shared := second.ask(0, 50); shared != 50 {
		t.Errorf("%d of 50 tiles outlived the master", shared)
	}
}

func TestRedisProxyKilledWhileWritingLeavesNothingWrong(t *testing.T) {
	t.Parallel()
	server := rig.StartRedis(t)
	fleet := newRedisFleet(t, redisPatient, server.URL)
	fleet.origin.SetSize(200_000)
	doomed := fleet.start()
	var clients sync.WaitGroup
	for i := range 64 {
		clients.Go(func() { _, _ = rig.Fetch(doomed.URL + redisPath(i)) })
	}
	rig.Eventually(t, "the first writes", func() bool { return fleet.origin.Count() > 16 && doomed.nodes().Writes > 0 })
	doomed.Kill()
	clients.Wait()
	heir := fleet.start()
	if shared := heir.ask(0, 64); shared == 0 || heir.metric("corrupt_total") != 0 {
		t.Errorf("%d tiles came from Redis, and %v were damaged", shared, heir.metric("corrupt_total"))
	}
	rig.Eventually(t, "the count of tiles", func() bool { return heir.nodes().Tiles == 64 })
}

// BenchmarkRedisFrozen freezes Redis under load, with the default timeout and a 50 ms origin.
// Beyond the origin's time it reports the slowest request, and the median with Redis
// working and with the breaker open.
func BenchmarkRedisFrozen(b *testing.B) {
	const originTime = 50 * time.Millisecond
	for b.Loop() {
		server := rig.StartRedis(b)
		fleet := newRedisFleet(b, "prefix: foretile", server.URL)
		fleet.origin.SetFault(rig.Delay(originTime))
		p := fleet.start()
		var mu sync.Mutex
		var added []float64
		lap := func() (sorted []float64) {
			mu.Lock()
			defer mu.Unlock()
			sorted, added = slices.Sorted(slices.Values(added)), nil
			return sorted
		}
		stop := p.load(func(took time.Duration) {
			mu.Lock()
			defer mu.Unlock()
			added = append(added, (took-originTime).Seconds()*1000)
		})
		time.Sleep(2 * time.Second)
		working := lap()
		server.Freeze()
		time.Sleep(time.Second)
		freezing := lap()
		time.Sleep(2 * time.Second)
		stop()
		open := lap()
		b.ReportMetric(working[len(working)/2], "working-ms")
		b.ReportMetric(slices.Max(append(freezing, open...)), "worst-ms")
		b.ReportMetric(open[len(open)/2], "breaker-open-ms")
	}
}

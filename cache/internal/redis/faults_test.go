package redis

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"foretile/config"
	"foretile/test/rig"
)

// miss makes the calls of one request that goes to the origin, and returns how long they took.
func (p *proxy) miss(i int) time.Duration {
	value, began := tileOf(i, 100), time.Now()
	if p.Get(p.t.Context(), keyOf(i)) == nil {
		if _, done := p.Lease(p.t.Context(), keyOf(i), anyTile); done != nil {
			done(value)
		}
	}
	return time.Since(began)
}

func (p *proxy) missUntilDown() {
	i := 10_000
	rig.Eventually(p.t, "the breaker to open", func() bool {
		var requests sync.WaitGroup
		for j := range 8 {
			requests.Go(func() { p.miss(i + j) })
		}
		requests.Wait()
		i += 8
		return !p.Stats()[0].Healthy
	})
}

func TestOpenBreakerMakesNoCalls(t *testing.T) {
	t.Parallel()
	server := rig.StartRedis(t)
	settings := at(server.URL)
	settings.Timeout = 300 * time.Millisecond
	p := open(t, settings)
	server.Freeze()
	p.missUntilDown()
	before := p.stores[0].failures.Load()
	for i := range 100 {
		p.miss(i)
	}
	// The repair that was under way may still fail, but no request can.
	if stats := p.Stats()[0]; p.stores[0].failures.Load() > before+10 || stats.Dropped < 100 {
		t.Errorf("%+v", stats)
	}
	// Requests avoid a node that is down, but the purge rules call each node directly.
	if p.nodes[0].DoBackground(t.Context(), func(context.Context, goredis.Cmdable) error { return nil }) == nil {
		t.Error("a call was made")
	}
}

func TestOnePauseDoesNotOpenTheBreaker(t *testing.T) {
	t.Parallel()
	p := open(t, at(rig.StartRedis(t).URL))
	node := p.nodes[0]
	node.failureScore.Store(tripScore)
	if node.trip(time.Now(), context.DeadlineExceeded); node.failureScore.Load() != 0 || p.log.String() != "" {
		t.Error("a node that answers was taken for down")
	}
	node.lastFalseAlarm = time.Now().Add(time.Hour) // however slow this machine is
	node.trip(time.Now(), context.DeadlineExceeded)
	p.wantLoggedOnce("Redis node is down")
}

// One failover fails many calls, and some of them end only after the first few have caused a probe.
func TestCallsFromBeforeAFalseAlarmDoNotOpenTheBreaker(t *testing.T) {
	t.Parallel()
	p := open(t, at(rig.StartRedis(t).URL))
	node := p.nodes[0]
	var started, failed sync.WaitGroup
	release := make(chan struct{})
	for range 6 {
		started.Add(1)
		failed.Go(func() {
			_ = node.DoBackground(t.Context(), func(context.Context, goredis.Cmdable) error {
				started.Done()
				<-release
				return syscall.EHOSTUNREACH
			})
		})
	}
	started.Wait()
	node.trip(time.Now(), syscall.EHOSTUNREACH)
	node.lastFalseAlarm = time.Now().Add(time.Hour) // however slow this machine is
	close(release)
	failed.Wait()
	rig.Eventually(t, "any probe to end", func() bool { return !node.tripping.Load() })
	if node.failures.Load() < 6 || strings.Contains(p.log.String(), "is down") {
		t.Errorf("%d failures were counted of 6, and the node must stay up", node.failures.Load())
	}
}

func TestBackgroundCallFindsTheSuccessorOfADeadClusterMaster(t *testing.T) {
	t.Parallel()
	group := rig.StartRedisCluster(t)
	heir := group.AddClusterReplica(group.Servers[1])
	nodes, err := OpenNodes(at(group.URL), slog.New(slog.DiscardHandler)) // with no tier, so nothing else asks the cluster
	must(t, err)
	defer nodes[0].Close()
	write := func(ctx context.Context, client goredis.Cmdable) error {
		return client.Set(ctx, "c", "tile", 0).Err() // in slot 7365, the second master's
	}
	must(t, nodes[0].DoBackground(t.Context(), write))
	group.Servers[1].Stop()
	must(t, heir.Client.Do(t.Context(), "CLUSTER", "FAILOVER", "TAKEOVER").Err())
	rig.AwaitClusterMaster(heir, group.Servers[0], group.Servers[2])
	must(t, nodes[0].DoBackground(t.Context(), write))
}

func TestFailedConnectionIsNotADamagedTile(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			conn.Close()
		}
	}()
	p := open(t, at("redis://"+listener.Addr().String()))
	if p.missUntilDown(); p.Stats()[0].Corrupt != 0 {
		t.Errorf("%+v", p.Stats()[0])
	}
}

func TestWrongPasswordIsNamedButNotShown(t *testing.T) {
	t.Parallel()
	p := open(t, at("redis://tiles:hunter2@"+rig.StartRedisACL(t).Addr))
	p.missUntilDown()
	p.wantLoggedOnce("WRONGPASS")
	if strings.Contains(p.log.String()+p.Stats()[0].Node, "hunter2") {
		t.Error("the password is shown")
	}
}

func TestTilesWrittenDuringAnOutageAreFoundAfterIt(t *testing.T) {
	t.Parallel()
	servers, settings := startNodes(t, 1<<20, 1<<20, 1<<20)
	p := open(t, settings)
	servers[0].Stop()
	p.missUntilDown()
	p.fill(0, 200, 100)
	p.wantAll(0, 200)
	servers[0].Start()
	p.wantLoggedOnce("Redis node is back")
	p.wantAll(0, 200)
}

func TestRefusedWritesLeaveReadsWorking(t *testing.T) {
	t.Parallel()
	server := rig.StartRedis(t)
	p := open(t, at(server.URL))
	p.fill(0, 10, 100)
	must(t, server.Client.ConfigSet(t.Context(), "min-replicas-to-write", "1").Err())
	for i := 10; i < 50; i++ {
		p.miss(i)
	}
	p.settle()
	p.wantAll(0, 10)
	p.wantLoggedOnce("refuses commands")
	p.wantLoggedOnce("NOREPLICAS")
	if stats := p.Stats()[0]; !stats.Healthy || stats.Errors == 0 || stats.Dropped != 40 {
		t.Errorf("%+v", stats)
	}
	must(t, server.Client.ConfigSet(t.Context(), "min-replicas-to-write", "0").Err())
	p.awaitSharing(50)
}

func TestFullServerGetsRoomBack(t *testing.T) {
	t.Parallel()
	server := rig.StartRedis(t, "--maxmemory", "6mb")
	p := open(t, settingsFor(config.RedisNode{URL: server.URL, Capacity: 1 << 30}))
	p.fill(0, 1000, 10_000)
	p.wantLoggedOnce("near its maxmemory")

	must(t, server.Client.ConfigSet(t.Context(), "maxmemory", "4mb").Err())
	rig.Eventually(t, "room for others", func() bool { return server.Client.Set(t.Context(), "other", "x", 0).Err() == nil })
	p.awaitSharing(2000)
	p.wantLoggedOnce("near its maxmemory")
}

func TestOnlyATileOverTheCapacityIsTooLarge(t *testing.T) {
	t.Parallel()
	server := rig.StartRedis(t, "--maxmemory", "1")
	p := open(t, settingsFor(config.RedisNode{URL: server.URL, Capacity: 1 << 20}))
	s := p.stores[0]
	small, large := encodedTile{key: keyOf(0), record: make([]byte, 1000)}, encodedTile{key: keyOf(1), record: make([]byte, 2<<20)}
	check := func() {
		t.Helper()
		if errors.Is(s.whyTooLarge(small), ErrTooLarge) || !errors.Is(s.whyTooLarge(large), ErrTooLarge) {
			t.Errorf("with room for %d bytes, a small tile: %v; a large one: %v", p.Room(), s.whyTooLarge(small), s.whyTooLarge(large))
		}
	}
	rig.Eventually(t, "the node to have no room", func() bool { return p.Room() == 0 })
	check()
	// Room can come back between a refusal and its explanation.
	must(t, server.Client.ConfigSet(t.Context(), "maxmemory", "0").Err())
	rig.Eventually(t, "the room to be back", func() bool { return p.Room() == 1<<20 })
	check()
}

func TestAccountingHeals(t *testing.T) {
	t.Parallel()
	const capacity, index = 400 << 10, "foretile:{0}:index"
	run := func(args ...any) func(*testing.T, *rig.Redis) {
		return func(t *testing.T, server *rig.Redis) { must(t, server.Client.Do(t.Context(), args...).Err()) }
	}
	eachTile := func(call string) func(*testing.T, *rig.Redis) {
		return run("EVAL", `for i, key in ipairs(redis.call('KEYS', 'foretile:{0}:t:*')) do
			local name = string.sub(key, 16)
			if i % 2 == 0 then redis.call(`+call+`) end end return 1`, 0)
	}
	for name, c := range map[string]struct {
		harm   func(*testing.T, *rig.Redis)
		logged bool
	}{
		"flush":            {run("FLUSHALL"), true},
		"restart":          {func(_ *testing.T, server *rig.Redis) { server.Restart() }, true},
		"expiry":           {eachTile(`'PEXPIRE', key, 1`), false},
		"index evicted":    {run("DEL", index), true},
		"index wrong type": {run("SET", index, "garbage"), true},
		"state garbage":    {run("HSET", index, "state", "1 1 0 0 0 0 0 done 00000000"), true},
		"entries garbage":  {eachTile(`'HSET', '` + index + `', name, 'zzzzzzzzzzzzzzzzz'`), true},
		"entries missing":  {eachTile(`'HDEL', '` + index + `', name`), true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			servers, settings := startNodes(t, capacity)
			p := open(t, settings)
			p.fill(0, 200, 900)
			each := p.Stats()[0].Bytes / 200
			c.harm(t, servers[0])
			rig.Eventually(t, "the count to be right", func() bool {
				tiles, stats := int64(len(servers[0].Client.Keys(t.Context(), "*:t:*").Val())), p.Stats()[0]
				healed := stats.Errors > 0 || (!c.logged && tiles == 100)
				return healed && stats.Tiles == tiles && stats.Bytes == tiles*each
			})
			if c.logged {
				p.wantLoggedOnce("counting its tiles again")
			}
			p.awaitSharing(200)
			p.fill(1000, 1600, 900)
			if used := allocated(t, servers[0]); used > capacity || used < capacity*8/10 {
				t.Errorf("%d bytes used of %d", used, capacity)
			}
		})
	}
}

func TestAccountingFollowsTheServersOwnEviction(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{"allkeys-lru", "allkeys-random", "volatile-lru"} {
		t.Run(policy, func(t *testing.T) {
			t.Parallel()
			server := rig.StartRedis(t, "--maxmemory", "5mb", "--maxmemory-policy", policy)
			p := open(t, settingsFor(config.RedisNode{URL: server.URL, Capacity: 1 << 30}))
			p.fill(0, 1500, 8000)
			rig.Eventually(t, "the count to be right", func() bool {
				return p.Stats()[0].Tiles == int64(len(server.Client.Keys(t.Context(), "*:t:*").Val()))
			})
			if found := p.count(0, 1500); found < 100 || server.Info("evicted_keys") == 0 {
				t.Errorf("%d tiles are left", found)
			}
		})
	}
}

func TestGarbageIsAMissAndIsReplaced(t *testing.T) {
	t.Parallel()
	server, ctx := rig.StartRedis(t), t.Context()
	p := open(t, at(server.URL))
	p.fill(0, 6, 100)
	key := func(i int) string { return p.stores[0].redisKey(keyOf(i)) }
	harm := server.Client.Pipeline()
	harm.Set(ctx, key(0), "garbage", 0)
	harm.Set(ctx, key(1), "", 0)
	harm.SetRange(ctx, key(2), 120, "flipped")
	harm.Copy(ctx, key(5), key(3), 0, true) // a sound record of another tile
	harm.Del(ctx, key(4))
	harm.LPush(ctx, key(4), "wrong type")
	harm.Set(ctx, "foretile:lease:"+tileName(keyOf(0)), "never lapses", 0)
	harm.LPush(ctx, "foretile:lease:"+tileName(keyOf(1)), "wrong type")
	_, err := harm.Exec(ctx)
	must(t, err)

	if found, stats := p.count(0, 5), p.Stats()[0]; found != 0 || stats.Corrupt != 4 || !stats.Healthy { // an empty value reads as none
		t.Errorf("%d found, %+v", found, stats)
	}
	for i := range 5 {
		p.miss(i)
	}
	p.settle()
	p.wantAll(0, 6)
	p.wantLoggedOnce("damaged tile")
}

// BenchmarkFrozenNode freezes a node of each kind under load, with the default timeout.
// It reports the most that the tier added to a request, and what it adds once the breaker is open.
func BenchmarkFrozenNode(b *testing.B) {
	for name, start := range map[string]func(*testing.B) (string, *rig.Redis){
		"single": func(b *testing.B) (string, *rig.Redis) { s := rig.StartRedis(b); return s.URL, s },
		"tls":    func(b *testing.B) (string, *rig.Redis) { s := rig.StartRedisTLS(b); return s.URL, s },
		"sentinel": func(b *testing.B) (string, *rig.Redis) {
			g := rig.StartRedisSentinel(b)
			return g.URL, g.Servers[0]
		},
		"cluster": func(b *testing.B) (string, *rig.Redis) {
			g := rig.StartRedisCluster(b)
			return g.URL, g.Servers[0]
		},
	} {
		b.Run(name, func(b *testing.B) {
			url, server := start(b)
			settings := at(url)
			settings.Timeout = config.Default().Cache.Redis.Timeout
			p := open(b, settings)
			p.awaitSharing(0)
			var mu sync.Mutex
			var worst time.Duration
			var clients sync.WaitGroup
			for client := range 64 {
				clients.Go(func() {
					for i := 0; i < 10_000 && p.up(0); i++ {
						if client == 0 && i == 5 {
							server.Freeze()
						}
						took := p.miss(client*10_000 + i)
						mu.Lock()
						worst = max(worst, took)
						mu.Unlock()
						time.Sleep(20 * time.Millisecond)
					}
				})
			}
			clients.Wait()
			for i := 0; b.Loop(); i++ {
				p.miss(i)
			}
			b.ReportMetric(worst.Seconds()*1000, "worst-ms")
		})
	}
}

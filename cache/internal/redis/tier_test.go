package redis

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"foretile/cache/internal/events"
	"foretile/config"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/upstream"
)

func TestOrderOfNodesDoesNotMatter(t *testing.T) {
	t.Parallel()
	_, settings := startNodes(t, 1<<20, 2<<20, 4<<20)
	open(t, settings).fill(0, 200, 100)
	slices.Reverse(settings.Nodes)
	open(t, settings).wantAll(0, 200)
}

func TestServerThatForbidsInfoIsUsed(t *testing.T) {
	t.Parallel()
	p := open(t, at(rig.StartRedisACL(t, "~foretile:*", "+@all", "-@dangerous").URL))
	p.fill(0, 10, 100)
	p.wantAll(0, 10)
	if log := p.log.String(); log != "" {
		t.Error(log)
	}
}

func TestCapacityIsWhatRedisAllocates(t *testing.T) {
	t.Parallel()
	const capacity = 4 << 20
	for _, size := range []int{0, 1000, 16500, 140_000} {
		t.Run(strconv.Itoa(size), func(t *testing.T) {
			servers, settings := startNodes(t, capacity)
			kept := func() int64 {
				return servers[0].Info("used_memory") - servers[0].Info("mem_clients_normal")
			}
			p := open(t, settings)
			p.fill(0, 1, 1)
			before := kept()
			p.fill(0, capacity*5/4/(size+400), max(size, 1))
			p.close()
			rig.Eventually(t, "Redis to be within 10% of the capacity", func() bool {
				return math.Abs(float64(kept()-before)/capacity-1) < 0.1
			})
			t.Logf("used_memory grew by %.1f%% of the capacity", 100*float64(kept()-before)/capacity)
		})
	}
}

func TestClusterSpreadsTilesWithinCapacity(t *testing.T) {
	t.Parallel()
	const capacity = 3 << 20
	group := rig.StartRedisCluster(t)
	for i, tag := range clusterTags {
		if slot := group.Servers[0].Client.ClusterKeySlot(t.Context(), strconv.Itoa(tag)).Val(); int(slot)*len(clusterTags)/16384 != i {
			t.Errorf("shard %d is in slot %d", i, slot)
		}
	}
	p := open(t, settingsFor(config.RedisNode{URL: group.URL, Capacity: capacity}))
	p.fill(0, 3000, 1900)
	for _, server := range group.Servers {
		if share := float64(server.Client.DBSize(t.Context()).Val()) / float64(p.Stats()[0].Tiles); math.Abs(share-1.0/3) > 0.05 {
			t.Errorf("a master has %.2f of the tiles", share)
		}
	}
	if used := p.Stats()[0].Bytes; used > capacity || used < capacity*9/10 {
		t.Errorf("%d bytes used of %d", used, capacity)
	}
}

func TestTilesInUseOutliveAScan(t *testing.T) {
	t.Parallel()
	const inRedis, inMemory = 20, 40
	_, settings := startNodes(t, 1<<20)
	p := open(t, settings)
	p.fill(0, 400, 1900)
	source := &upstream.Source{Set: tile.Set{ID: testSet}}
	for round := range 10 {
		p.wantAll(0, inRedis)
		for i := inRedis; i < inMemory; i++ {
			p.Observe([]events.Event{{Kind: events.Served, Source: source, Coord: keyOf(i).Coord}})
		}
		p.reportUsage(t.Context())
		p.fill(400+round*100, 500+round*100, 1900)
	}
	p.fill(2000, 3500, 1900)
	if used, unused := p.count(0, inMemory), p.count(inMemory, 400); used != inMemory || unused > 10 {
		t.Errorf("%d of %d used tiles are left, and %d unused", used, inMemory, unused)
	}
}

func TestOtherKeysAreLeftAlone(t *testing.T) {
	t.Parallel()
	servers, settings := startNodes(t, 100<<10)
	settings.Prefix = "f*"
	others := []string{"session:1", "f*:purge:rules", "foretile:{0}:t:x", "f*x:{0}:t:x"}
	for _, key := range others {
		must(t, servers[0].Client.Set(t.Context(), key, strings.Repeat("x", 200<<10), 0).Err())
	}
	open(t, settings).fill(0, 500, 1000)
	if left := servers[0].Client.Exists(t.Context(), others...).Val(); int(left) != len(others) {
		t.Errorf("%d of %d keys are left", left, len(others))
	}
}

func TestNewerOfTwoHomesWins(t *testing.T) {
	t.Parallel()
	_, settings := startNodes(t, 1<<20, 1<<20)
	p := open(t, settings)
	for newer := range 2 {
		must(t, p.stores[1-newer].write(t.Context(), []write{{key: keyOf(newer), tile: tileOf(0, 10)}}))
		later := tileOf(0, 20)
		later.FetchStarted++
		must(t, p.stores[newer].write(t.Context(), []write{{key: keyOf(newer), tile: later}}))
		if got := p.Get(t.Context(), keyOf(newer)); len(got.Body) != 20 {
			t.Errorf("with the newer on node %d, got the older", newer)
		}
	}
}

func TestTilesThatCannotBeKeptAreDropped(t *testing.T) {
	t.Parallel()
	servers, settings := startNodes(t, 100<<10)
	p := open(t, settings)
	p.fill(0, 10, 1000)
	expired := tileOf(10, 10)
	expired.KeepUntil = time.Now().UnixNano()
	p.Put(keyOf(10), expired)
	p.fill(11, 12, 200<<10)
	p.wantAll(0, 10)
	if found, dropped := p.count(10, 12), p.Stats()[0].Dropped; found != 0 || dropped != 2 {
		t.Errorf("%d found, %d dropped", found, dropped)
	}
	if life := servers[0].Client.TTL(t.Context(), p.stores[0].redisKey(keyOf(0))).Val(); life < time.Hour || life > 2*time.Hour {
		t.Errorf("a tile to be kept for 2h has a TTL of %v", life)
	}
}

func TestCapacityFollowsTheConfigAndMaxmemory(t *testing.T) {
	t.Parallel()
	server := rig.StartRedis(t)
	p := open(t, at(server.URL))
	if capacity := p.Stats()[0].Capacity; capacity != 1<<30 {
		t.Errorf("capacity %d with no maxmemory", capacity)
	}
	must(t, server.Client.ConfigSet(t.Context(), "maxmemory", "100mb").Err())
	rig.Eventually(t, "80% of maxmemory", func() bool { return p.Stats()[0].Capacity == 80<<20 })

	p.fill(0, 3000, 1000)
	open(t, settingsFor(config.RedisNode{URL: server.URL, Capacity: 100 << 10}))
	rig.Eventually(t, "a lowered capacity to be met", func() bool { return allocated(t, server) <= 100<<10 })
}

func BenchmarkGet(b *testing.B) {
	_, settings := startNodes(b, 64<<20, 64<<20)
	p := open(b, settings)
	p.fill(0, 1000, 20<<10)
	for i := 0; b.Loop(); i++ {
		if p.Get(b.Context(), keyOf(i%1000)) == nil {
			b.Fatal("miss")
		}
	}
}

// BenchmarkPutWhenFull also reports the server's CPU time for a write and its eviction.
func BenchmarkPutWhenFull(b *testing.B) {
	servers, settings := startNodes(b, 64<<20)
	p := open(b, settings)
	p.fill(0, 4000, 19<<10)
	cpu := func() (seconds float64) {
		for _, field := range []string{"used_cpu_sys", "used_cpu_user"} {
			part, _ := strconv.ParseFloat(servers[0].Client.InfoMap(b.Context(), "cpu").Item("CPU", field), 64)
			seconds += part
		}
		return seconds
	}
	value, before := tileOf(0, 19<<10), cpu()
	for i := 4000; b.Loop(); i++ {
		must(b, p.stores[0].write(b.Context(), []write{{key: keyOf(i), tile: value}}))
	}
	b.ReportMetric((cpu()-before)*1e6/float64(b.N), "redis-µs/op")
}

// BenchmarkObserve is the cost of one hit at 100,000 hits a second.
func BenchmarkObserve(b *testing.B) {
	t := &Tier{usage: usage{touched: map[tile.Key]struct{}{}}}
	source := &upstream.Source{Set: tile.Set{ID: testSet}}
	batch := make([]events.Event, 500)
	for i := 0; i < b.N; i += len(batch) {
		if i%100_000 == 0 {
			t.usage.take()
		}
		for j := 0; j < len(batch) && t.usage.allowance.Load() > 0; j++ {
			batch[j] = events.Event{Source: source, Coord: keyOf(i + j).Coord}
		}
		t.Observe(batch)
	}
}

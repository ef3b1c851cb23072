package redis

import (
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"foretile/cache/internal/placement"
	"foretile/config"
	"foretile/test/rig"
	"foretile/tile"
)

// hotTiles are the first of a row, and are asked for together.
const hotTiles = 12

// stepByStep gives a tier a replicator that acts only when the test calls it.
func stepByStep(o *Options) {
	o.Replication, o.manualReplication = config.Replication{Budget: 0.2, Interval: time.Hour}, true
}

// replicating returns a proxy that has copied the hot tiles to every one of three nodes.
func replicating(t *testing.T, settings config.Redis) *proxy {
	p := open(t, settings, stepByStep)
	p.fill(0, 300, 1000)
	p.look(0, 50)
	p.replan()
	return p
}

func (p *proxy) look(from, times int) {
	for i := range times * hotTiles {
		p.replicator.history.Observe(placement.Access{Key: keyOf(from + i%hotTiles)})
	}
}

func (p *proxy) replan() {
	p.replicator.history.EndPeriod()
	rig.Eventually(p.t, "a turn to plan", func() bool { return p.replicator.planAndCopy(p.t.Context()) })
}

func (p *proxy) total() (replicas int64, roundTrips uint64) {
	for _, node := range p.Stats() {
		replicas, roundTrips = replicas+node.Replicas, roundTrips+node.RoundTrips
	}
	return replicas, roundTrips
}

func (p *proxy) roundTripsFor(read func()) uint64 {
	_, before := p.total()
	read()
	_, after := p.total()
	return after - before
}

// follower returns another proxy, which has taken up the published plan.
func (p *proxy) follower(settings config.Redis) *proxy {
	other := open(p.t, settings, stepByStep)
	other.replicator.loadPlan(p.t.Context())
	return other
}

func TestHotSetTakesOneRoundTrip(t *testing.T) {
	t.Parallel()
	_, settings := startNodes(t, 1<<20, 2<<20)
	settings.Nodes = append(settings.Nodes, config.RedisNode{URL: rig.StartRedisCluster(t).URL + "?name=c", Capacity: 4 << 20})
	p := replicating(t, settings)
	if replicas, _ := p.total(); replicas != 2*hotTiles {
		t.Errorf("%d copies", replicas)
	}
	other := p.follower(settings)
	trips := other.roundTripsFor(func() {
		var clients sync.WaitGroup
		for i := range hotTiles {
			clients.Go(func() {
				if other.Get(t.Context(), keyOf(i)) == nil {
					t.Errorf("tile %d is missing", i)
				}
			})
		}
		clients.Wait()
	})
	if plain := open(t, settings); trips != 1 || plain.roundTripsFor(func() { plain.wantAll(0, hotTiles) }) != 2*hotTiles {
		t.Errorf("%d round trips", trips)
	}
}

func TestBadPlanMeansPlainPlacement(t *testing.T) {
	t.Parallel()
	const key = "foretile:plan"
	servers, settings := startNodes(t, 1<<20, 1<<20, 1<<20)
	p := replicating(t, settings)
	good := servers[0].Client.Get(t.Context(), key).Val()
	for name, harm := range map[string][]any{
		"missing":       {"DEL", key},
		"garbage":       {"SET", key, strings.Repeat("z", 100)},
		"cut short":     {"SET", key, good[:len(good)/2]},
		"later release": {"SET", key, "\x02" + good[1:]},
		"old":           {"SET", key, p.plan().Record(p.ring.Load().Nodes(), time.Now().Add(-11*time.Hour).UnixNano())},
		"wrong type":    {"EVAL", "redis.call('DEL', KEYS[1]) return redis.call('LPUSH', KEYS[1], 1)", 1, key},
	} {
		for i, server := range servers {
			must(t, server.Client.Do(t.Context(), harm...).Err())
			other := p.follower(settings)
			want := uint64(1)
			if i == len(servers)-1 {
				want = 2 * hotTiles
			}
			if trips := other.roundTripsFor(func() { other.wantAll(0, hotTiles) }); trips != want {
				t.Errorf("%s on %d nodes: %d round trips", name, i+1, trips)
			}
			if unreadable := name != "missing" && name != "old"; unreadable && want > 1 {
				other.wantLoggedOnce("plan that cannot be read")
			}
			other.close()
		}
		p.replan()
	}
}

func TestRenewedTileReplacesEveryCopy(t *testing.T) {
	t.Parallel()
	servers, settings := startNodes(t, 1<<20, 1<<20, 1<<20)
	p := replicating(t, settings)
	everyNodeHas := func(i, size int) bool {
		for node := range servers {
			found := p.read(t.Context(), time.Now().Add(p.options.Timeout), node, []tile.Key{keyOf(i)})[0]
			if found.tile == nil || len(found.tile.Body) != size {
				return false
			}
		}
		return true
	}
	p.wantAll(0, 1) // which reads tile 1 ahead
	p.fill(1, 2, 500)
	if got := p.Get(t.Context(), keyOf(1)); len(got.Body) != 500 || !everyNodeHas(1, 500) {
		t.Error("a write left an old copy")
	}

	time.Sleep(2 * time.Millisecond) // a survey compares times in milliseconds
	open(t, settings).fill(2, 3, 600)
	if p.replan(); !everyNodeHas(2, 600) {
		t.Error("a plan left an old copy of what a proxy without replication wrote")
	}

	for _, server := range servers[1:] {
		must(t, server.Client.SetRange(t.Context(), p.stores[0].redisKey(keyOf(3)), 200, "flipped").Err())
	}
	found, _ := p.Lease(t.Context(), keyOf(3), anyTile)
	if p.settle(); found == nil || !everyNodeHas(3, 1000) {
		t.Error("a read left a damaged copy")
	}
}

func TestNoCopyOutlivesItsTile(t *testing.T) {
	t.Parallel()
	servers, settings := startNodes(t, 1<<20, 1<<20, 1<<20)
	p := replicating(t, settings)
	p.replan()
	for _, server := range servers {
		if life := server.Client.TTL(t.Context(), p.stores[0].redisKey(keyOf(0))).Val(); life < time.Hour || life > 2*time.Hour {
			t.Errorf("a tile to be kept for 2h has a TTL of %v", life)
		}
	}
}

func TestCopiesThatCoolAreDroppedAndOriginalsStay(t *testing.T) {
	t.Parallel()
	_, settings := startNodes(t, 1<<20, 1<<20, 1<<20)
	p := replicating(t, settings)
	p.look(100, 5000)
	p.replan()
	if replicas, _ := p.total(); replicas != 2*hotTiles || p.plan().Holders(keyOf(0)) != nil {
		t.Errorf("%d copies", replicas)
	}
	open(t, settings).wantAll(0, 300)
}

func TestOneProxyPlansAtATime(t *testing.T) {
	t.Parallel()
	_, settings := startNodes(t, 1<<20, 1<<20, 1<<20)
	p := replicating(t, settings)
	other := p.follower(settings)
	l, keeper := p.newLease("plan"), p.stores[p.ring.Load().Homes(0, p.up)[0]].leases
	l.claim(t.Context(), time.Now().Add(p.options.Timeout), keeper)
	if other.replicator.planAndCopy(t.Context()) {
		t.Error("two proxies planned at once")
	}
	l.end(release)
	other.replan()
	rig.Eventually(t, "the first proxy to take up the other's plan", func() bool {
		if p.replicator.planAndCopy(t.Context()) {
			t.Fatal("it planned again in the same turn")
		}
		return p.replicator.made == other.replicator.made
	})
}

func TestCopyingIsHeldToItsRate(t *testing.T) {
	t.Parallel()
	_, settings := startNodes(t, 1<<20, 1<<20)
	p := open(t, settings)
	moves := slices.Repeat([]placement.Move{{Key: keyOf(0), To: 1, Bytes: 1 << 20}}, 100)
	if done := p.move(t.Context(), moves, time.Second/4); done > 1+moveRate>>20/4 {
		t.Errorf("%d MiB were copied in a quarter of a second", done)
	}
}

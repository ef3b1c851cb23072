package cache

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"foretile/test/rig"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

// fleet is three proxies that share real Redis nodes, and so run on the real clock.
type fleet struct {
	t       *testing.T
	nodes   []*rig.Redis
	proxies []*world
	renders atomic.Int64
	gate    atomic.Pointer[chan struct{}] // see holdRenders
}

func newFleet(t *testing.T, nodes int, memory, capacity string) *fleet {
	t.Parallel()
	f := &fleet{t: t}
	var entries []string
	for range nodes {
		f.nodes = append(f.nodes, rig.StartRedis(t))
		entries = append(entries, fmt.Sprintf("{url: %q, capacity: %s}", f.nodes[len(f.nodes)-1].URL, capacity))
	}
	for range 3 {
		w := newWorld(t, fmt.Sprintf("upstream: {timeout: 5m}\ncache: {memory: {size: %s}, redis: {timeout: 20s, nodes: [%s]}}", memory, strings.Join(entries, ", ")), 4)
		w.render = func() {
			gate := f.gate.Load()
			f.renders.Add(1)
			if gate != nil {
				<-*gate
			}
		}
		f.proxies = append(f.proxies, w)
	}
	return f
}

func (f *fleet) change(change func(*world)) {
	for _, w := range f.proxies {
		w.mu.Lock()
		change(w)
		w.mu.Unlock()
	}
}

// askAll asks for tiles at once, of each proxy in turn. Each answer must end with want.
func (f *fleet) askAll(tiles []tile.Coord, want string) {
	inParallel(len(tiles), func(i int) {
		if got := f.proxies[i%len(f.proxies)].get(f.t.Context(), tiles[i]); !strings.HasSuffix(got, want) {
			f.t.Errorf("%v gave %q, want %q", tiles[i], got, want)
		}
	})
}

// settle waits until every fetch has ended and its lease with it.
func (f *fleet) settle() {
	f.t.Helper()
	rig.Eventually(f.t, "fetches and leases to end", func() bool {
		return !slices.ContainsFunc(f.proxies, func(w *world) bool {
			w.Cache.mu.Lock()
			defer w.Cache.mu.Unlock()
			return len(w.flights)+len(w.blocks) > 0
		}) && !slices.ContainsFunc(f.nodes, func(node *rig.Redis) bool {
			return len(node.Client.Keys(f.t.Context(), "*:lease:*/*").Val()) > 0
		})
	})
}

func (f *fleet) expectRenders(want int64) {
	f.t.Helper()
	f.settle()
	if got := f.renders.Swap(0); got != want {
		f.t.Errorf("%d renders, want %d", got, want)
	}
}

// holdRenders makes the renders that begin from now on wait until the function that it returns is called.
func (f *fleet) holdRenders() (release func()) {
	released := make(chan struct{})
	f.gate.Store(&released)
	release = sync.OnceFunc(func() { close(released) })
	f.t.Cleanup(release)
	return release
}

func (f *fleet) awaitRenders(n int64) {
	f.t.Helper()
	rig.Eventually(f.t, fmt.Sprint(n, " renders"), func() bool { return f.renders.Load() >= n })
}

// awaitWaiters waits until the block flights of all proxies have n waiters between them.
func (f *fleet) awaitWaiters(n int) {
	f.t.Helper()
	rig.Eventually(f.t, fmt.Sprint(n, " waiters"), func() bool {
		waiters := 0
		for _, w := range f.proxies {
			w.Cache.mu.Lock()
			for _, b := range w.blocks {
				waiters += len(b.waiting)
			}
			w.Cache.mu.Unlock()
		}
		return waiters == n
	})
}

func (f *fleet) block(n int) []tile.Coord {
	return f.proxies[0].source.Block(tile.Coord{Z: 10, X: uint32(4 * n)})
}

func TestProxiesFetchABlockOnceBetweenThem(t *testing.T) {
	for _, c := range []struct {
		nodes  int
		memory string
	}{{1, "16MiB"}, {3, "16MiB"}, {2, "1KiB"}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			const blocks = 20
			f := newFleet(t, c.nodes, c.memory, "64MiB")
			for n := range blocks {
				f.askAll(f.block(n), " v0")
			}
			f.expectRenders(blocks)
			for n := range blocks { // one tile after another, each as soon as the last is answered
				for i, at := range f.block(blocks + n) {
					if got := f.proxies[i%3].get(t.Context(), at); i > 0 && !strings.HasPrefix(got, "HIT") {
						t.Errorf("%v gave %q", at, got)
					}
				}
			}
			f.expectRenders(blocks)
		})
	}
}

func TestAnotherProxyWaitsForTheSiblingsThatAreBeingCut(t *testing.T) {
	f := newFleet(t, 2, "16MiB", "64MiB")
	a, b, release := f.proxies[0], f.proxies[1], f.holdRenders()
	first, second := make(chan string, 1), make(chan string, 1)
	go func() { first <- a.get(t.Context(), here) }()
	f.awaitRenders(1)
	resume := a.pauseCutting()
	t.Cleanup(resume)
	release()
	a.await(first, "MISS origin v0")
	go func() { second <- b.get(t.Context(), neighbour) }()
	f.awaitWaiters(1)
	resume()
	b.await(second, "HIT redis v0")
	f.expectRenders(1)
}

func TestProxiesShareTheFetchOfABlockThatRedisHasInPart(t *testing.T) {
	f := newFleet(t, 2, "1KiB", "64MiB")
	tiles := f.block(0)
	f.askAll(tiles, " v0")
	f.expectRenders(1)
	for _, node := range f.nodes {
		for _, key := range node.Client.Keys(t.Context(), "*:t:*/10/[1-3]/*").Val() {
			node.Client.Del(t.Context(), key)
		}
	}
	f.askAll(tiles, " v0")
	f.expectRenders(1)
}

func TestProxiesRefetchAPurgedBlockOnce(t *testing.T) {
	f := newFleet(t, 2, "16MiB", "64MiB")
	tiles := f.block(0)
	f.askAll(tiles, " v0")
	f.expectRenders(1)
	for edition, soft := range []bool{false, true} {
		f.change(func(w *world) { w.edition++ })
		if _, err := f.proxies[0].Purge(t.Context(), PurgeRequest{Selector: area.Selector{Layer: "map"}, Soft: soft}, nil); err != nil {
			t.Fatal(err)
		}
		for i, w := range f.proxies {
			rig.Eventually(t, "the purge to arrive", func() bool { return !w.isFresh(w.source, tiles[i], w.memory.Get(w.source.Key(tiles[i]))) })
		}
		f.askAll(tiles, "")
		f.settle()
		f.askAll(tiles, fmt.Sprint("HIT memory v", edition+1))
		f.expectRenders(1)
	}
}

func TestOneProxyTakesOverTheBlockOfAHolderThatDied(t *testing.T) {
	f := newFleet(t, 1, "16MiB", "64MiB")
	tiles := f.block(0)
	first := f.proxies[0].source.Key(tiles[0])
	f.nodes[0].Client.Set(t.Context(), "foretile:lease:"+first.Set.String()+"/"+first.String(), "dead:1", 300*time.Millisecond)
	f.askAll(tiles, " v0")
	f.expectRenders(1)
}

func TestProxiesDoNotTakeTurnsAtABlockThatCannotBeShared(t *testing.T) {
	for name, prepare := range map[string]func(*fleet){
		"no-store": func(f *fleet) {
			f.change(func(w *world) { w.change = func(b *upstream.Block) { b.NotStored = upstream.NoStore } })
		},
		"never fresh": func(f *fleet) {
			f.change(func(w *world) { w.change = func(b *upstream.Block) { b.MaxAge = new(time.Duration) } })
		},
		"failure": func(f *fleet) { f.change(func(w *world) { w.failing = true }) },
		"too large": func(f *fleet) {
			large := rig.PNG("", 2<<20)
			f.change(func(w *world) {
				w.change = func(b *upstream.Block) {
					for _, at := range f.block(0)[:3] {
						b.Tiles[at].Body = large
					}
				}
			})
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFleet(t, 1, "64MiB", "1MiB")
			prepare(f)
			release := f.holdRenders()
			var asking sync.WaitGroup
			asking.Go(func() { f.askAll(f.block(0)[:3], "") })
			f.awaitRenders(1)
			f.awaitWaiters(3)
			// The first render ends, and the others must then both begin before either has ended.
			releaseOthers := f.holdRenders()
			release()
			f.awaitRenders(3)
			releaseOthers()
			asking.Wait()
			f.expectRenders(3)
		})
	}
}

func TestEachProxyFetchesABlockOnceWhileRedisIsOfNoUse(t *testing.T) {
	for name, breakNode := range map[string]func(*testing.T, *rig.Redis){
		"stopped": func(_ *testing.T, node *rig.Redis) { node.Stop() },
		"refusing writes": func(t *testing.T, node *rig.Redis) {
			node.Client.ConfigSet(t.Context(), "min-replicas-to-write", "1")
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFleet(t, 1, "16MiB", "64MiB")
			breakNode(t, f.nodes[0])
			f.askAll(f.block(0), " v0")
			f.askAll(f.block(0), "HIT memory v0")
			if renders := f.renders.Load(); renders != 3 {
				t.Errorf("%d renders for 3 proxies", renders)
			}
		})
	}
}

func TestAWithdrawnBlockLeavesRedis(t *testing.T) {
	f := newFleet(t, 2, "1KiB", "64MiB")
	tiles := f.block(0)
	f.change(func(w *world) { w.change = func(b *upstream.Block) { b.MaxAge = new(time.Duration) } })
	f.askAll(tiles[:1], "MISS origin v0")
	f.expectRenders(1)
	f.change(func(w *world) { w.change = func(b *upstream.Block) { b.NotStored = upstream.NoStore } })
	f.askAll(tiles[:1], "MISS origin v0 no-store")
	f.expectRenders(1)
	other := f.proxies[1]
	for _, at := range tiles {
		if copies := other.Inspect(t.Context(), other.source, at).Copies; len(copies) != 1 || copies[0].State != CopyWithdrawn {
			t.Errorf("%v has %+v", at, copies)
		}
	}
}

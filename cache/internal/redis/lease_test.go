package redis

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"foretile/test/rig"
	"foretile/tile"
)

func TestProxiesThatMissTogetherFetchOnce(t *testing.T) {
	t.Parallel()
	const tiles = 200
	_, settings := startNodes(t, 4<<20, 4<<20, 8<<20)
	var fetches atomic.Int64
	var requests sync.WaitGroup
	for _, p := range []*proxy{open(t, settings), open(t, settings), open(t, settings), open(t, settings)} {
		for worker := range 10 {
			requests.Go(func() {
				for i := worker; i < tiles; i += 10 {
					if theirs, done := p.Lease(t.Context(), keyOf(i), anyTile); theirs == nil {
						fetches.Add(1)
						time.Sleep(time.Duration(i%3) * 5 * time.Millisecond)
						done(tileOf(i, 5000))
					}
				}
			})
		}
	}
	requests.Wait()
	if fetches.Load() != tiles {
		t.Errorf("%d fetches for %d tiles", fetches.Load(), tiles)
	}
}

// contend gives tile 0's lease to one proxy, and returns it with another.
func contend(t *testing.T, adjust ...func(*Options)) (holder, other *proxy, done func(*tile.Tile)) {
	t.Parallel()
	settings := at(rig.StartRedis(t).URL)
	holder, other = open(t, settings), open(t, settings, adjust...)
	_, done = holder.Lease(t.Context(), keyOf(0), anyTile)
	return holder, other, done
}

func TestSlowHolderKeepsItsLease(t *testing.T) {
	_, other, done := contend(t)
	time.AfterFunc(leaseTTL+2*renewInterval, func() { done(tileOf(0, 10)) })
	if theirs, _ := other.Lease(t.Context(), keyOf(0), anyTile); theirs == nil {
		t.Error("the waiter would fetch too")
	}
}

func TestDeadHoldersLeaseLapses(t *testing.T) {
	holder, other, _ := contend(t)
	holder.disconnect()
	ctx, cancel := context.WithTimeout(t.Context(), 10*leaseTTL)
	defer cancel()
	if _, done := other.Lease(ctx, keyOf(0), anyTile); done == nil || ctx.Err() != nil {
		t.Error("the waiter did not take over")
	}
}

func TestWaitForAHolderIsBounded(t *testing.T) {
	const limit = 200 * time.Millisecond
	_, other, _ := contend(t, func(o *Options) { o.MaxLeaseWait = limit })
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
	defer cancel()
	began := time.Now()
	_, done := other.Lease(ctx, keyOf(0), anyTile) // the holder never ends its fetch
	if waited := time.Since(began); waited < limit || ctx.Err() != nil {
		t.Fatalf("waited %v with a limit of %v", waited, limit)
	}
	done(tileOf(0, 10))
	other.settle()
	other.wantAll(0, 1)
}

func TestWaitEndsWithItsContext(t *testing.T) {
	_, other, _ := contend(t)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, done := other.Lease(ctx, keyOf(0), anyTile)
	done(nil)
	other.Get(ctx, keyOf(0)) // the wait mostly ends between two calls, and this one is sure to be cut off
	if stats := other.Stats()[0]; stats.Errors != 0 {
		t.Errorf("the node was blamed: %+v", stats)
	}
}

func TestProxyDoesNotWaitForItself(t *testing.T) {
	holder, _, _ := contend(t)
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	if _, done := holder.Lease(ctx, keyOf(0), anyTile); done == nil || ctx.Err() != nil {
		t.Error("it waited")
	}
}

func TestFailedFetchLetsAllWaitersGo(t *testing.T) {
	t.Parallel()
	settings := at(rig.StartRedis(t).URL)
	_, done := open(t, settings).Lease(t.Context(), keyOf(0), anyTile)
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	var waiters sync.WaitGroup
	for range 3 {
		p := open(t, settings)
		waiters.Go(func() { p.Lease(ctx, keyOf(0), anyTile) }) // and never ends its fetch
	}
	done(nil)
	if waiters.Wait(); ctx.Err() != nil {
		t.Error("waiters queued behind each other")
	}
}

func TestUnusableTileIsReplacedWhereItIs(t *testing.T) {
	t.Parallel()
	_, settings := startNodes(t, 1<<20, 1<<20)
	p := open(t, settings)
	for i := range 20 {
		must(t, p.stores[0].write(t.Context(), []write{{key: keyOf(i), tile: tileOf(i, 20_000)}}))
		theirs, done := p.Lease(t.Context(), keyOf(i), func(*tile.Tile) bool { return false })
		if theirs != nil {
			t.Fatal("got a tile that is not usable")
		}
		done(tileOf(i, 30_000))
	}
	p.settle()
	if stats := p.Stats(); stats[0].Tiles != 20 || stats[1].Tiles != 0 || len(p.Get(t.Context(), keyOf(0)).Body) != 30_000 {
		t.Errorf("%+v", stats)
	}
}

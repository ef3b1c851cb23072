package limit

import (
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/time/rate"
)

var start = time.Unix(1e9, 0)

func TestItAgreesWithATokenBucket(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, perSecond := range []float64{0.25, 1, 8, 64} {
		table, limit, now := NewTable(start), NewRate(Requests, perSecond, 8*time.Second), start
		bucket := rate.NewLimiter(rate.Limit(perSecond), int(8*perSecond))
		for i := range 5000 {
			if random.IntN(50) == 0 { // in steps that floats hold exactly
				now = now.Add(time.Duration(random.IntN(96)) * time.Second / 8)
			}
			if wait, want := table.Take(7, limit, now), bucket.AllowN(now, 1); (wait == 0) != want {
				t.Fatalf("at %v a second, request %d has to wait %v, but the bucket says %v", perSecond, i, wait, want)
			}
		}
	}
}

func TestTheWaitIsJustLongEnough(t *testing.T) {
	table, limit := NewTable(start), NewRate(Misses, 0.1, 0)
	if table.Take(1, limit, start) != 0 {
		t.Fatal("a short burst does not hold one request")
	}
	table.Add(1, limit, 3)
	table.Add(1, limit, -1)
	wait := table.Take(1, limit, start)
	if wait != 30*time.Second || table.Take(1, limit, start.Add(wait-1)) == 0 || table.Take(1, limit, start.Add(wait)) != 0 {
		t.Errorf("the wait is %v", wait)
	}
	if table.Take(1, NewRate(Requests, 1, 0), start) != 0 || table.Take(2, limit, start) != 0 {
		t.Error("another kind or another client is refused too")
	}
	if now, later := table.RefusedSince(start), table.RefusedSince(start.Add(wait)); now != 1 || later != 0 {
		t.Errorf("%d clients were refused, and %d later", now, later)
	}
}

func TestAMillionClientsTakeNoMoreMemoryAndFreeNoHeavyOne(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	table, limit, random := NewTable(start), NewRate(Requests, 10, 10*time.Second), rand.New(rand.NewPCG(3, 4))
	heavy := make([]uint64, 1000)
	for i := range heavy {
		heavy[i] = random.Uint64()
		for range 100 {
			table.Take(heavy[i], limit, start)
		}
	}
	for range 1_000_000 {
		if table.Take(random.Uint64(), limit, start) != 0 {
			t.Fatal("a new client was refused")
		}
	}
	for _, client := range heavy {
		if table.Take(client, limit, start) == 0 {
			t.Fatal("a client at its limit was forgotten")
		}
	}
	runtime.ReadMemStats(&after)
	if taken := after.TotalAlloc - before.TotalAlloc; taken > 2.2*1e6+100e3 {
		t.Errorf("the table took %d bytes", taken)
	}
}

func TestGoroutinesShareOneAllowance(t *testing.T) {
	table, limit := NewTable(start), NewRate(Requests, 100, 10*time.Second)
	var allowed atomic.Int64
	var all sync.WaitGroup
	for range 8 {
		all.Go(func() {
			for range 1000 {
				if table.Take(1, limit, start) == 0 {
					allowed.Add(1)
				}
			}
		})
	}
	all.Wait()
	if allowed.Load() != 1000 {
		t.Errorf("%d requests were allowed", allowed.Load())
	}
}

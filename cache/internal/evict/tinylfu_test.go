package evict

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"foretile/test/rig"
)

// On one core, Ristretto's counting goroutine runs only when it is given a turn.
func TestTinyLFUCountsRequestsOnABusyMachine(t *testing.T) {
	if rig.Race() {
		t.Skip("the race detector empties the sync.Pool in which Ristretto gathers requests")
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	const capacity, popular = 100, 30
	r, requests := rand.New(rand.NewPCG(1, 2)), make([]int, 30_000)
	for i := range requests {
		if requests[i] = popular + i; i%5 == 0 {
			requests[i] = r.IntN(popular)
		}
	}
	// Keeping every popular tile would hit a fifth of the requests.
	if got := hitRatio(cacheOf(t, "tinylfu", capacity), slices.Values(requests)); got < 0.16 {
		t.Errorf("hit ratio = %.3f, want at least 0.16", got)
	}
}

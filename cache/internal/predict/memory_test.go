package predict

import (
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"foretile/tile"
)

func heapBytes() int64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

// docs/algorithms/prefetch.md states this bound.
const memoryBound = 80 << 20

func TestMemoryIsBounded(t *testing.T) {
	before := heapBytes()
	s := newSite(t, "auto", 10)
	random := rand.New(rand.NewPCG(1, 2))
	for i := range maxSessions + 100 {
		clear(s.cached)
		s.ask(uint64(i), tile.Coord{Z: 18, X: random.Uint32N(200_000), Y: random.Uint32N(200_000)}, 5, 4)
		s.pass(time.Millisecond / 2)
		for g, ok := s.next(); ok; g, ok = s.next() {
			g.Done(Fetched, s.now)
		}
	}
	// Filling the other tables through bursts would take minutes.
	model, _ := s.model.(*auto)
	for i := range uint64(1 << (sequenceContextsLog2 + 2)) {
		model.sequences.Learn(&s.clients.all[0].history, i%(1<<(sequenceContextsLog2+1))*(1+i%2*i), position{})
	}
	leaver := *s.clients.all[0]
	for range 2 * maxDormant {
		leaver.key = random.Uint64()
		s.clients.dormant.add(&leaver)
	}
	for range 3 * maxTracked {
		s.tracker.store(random.Uint64(), time.Second, s.now, leastWastedAfter)
	}
	used := heapBytes() - before
	sessions, dormant, tracked := len(s.clients.all), len(s.clients.dormant.byKey), len(s.tracker.unused)
	t.Logf("%d MiB, with %d sessions, %d dormant, %d prefetches and %d tiles in the shadow", used>>20, sessions, dormant, tracked, s.shadow.cache.Len())
	if used > memoryBound || sessions != maxSessions || dormant != maxDormant || tracked != maxTracked || s.shadow.scale == 1 {
		t.Error("the planner must be full, and within 80 MiB")
	}
}

// Each vehicle needs a new column of tiles every 40 s, on a road of its own.
func TestFiftyThousandSlowClientsAreAllPredicted(t *testing.T) {
	const vehicles, moves, pause = 50_000, 7, 40 * time.Second
	before := heapBytes()
	s := newSite(t, "auto", 0.5)
	hits := 0
	for move := range uint32(moves) {
		hits = 0
		for i := range uint32(vehicles) {
			corner, width := tile.Coord{Z: 18, X: 100 + i%1000*100, Y: 100 + i/1000*100}, uint32(4)
			if move > 0 {
				corner.X, width = corner.X+3+move, 1
			}
			hits += s.ask(uint64(i), corner, width, 3)
			if s.now += int64(pause / vehicles); i%12 == 0 {
				s.pass(0)
				s.fetchGuesses()
			}
		}
	}
	s.cached, s.guesses = nil, nil
	used, share := heapBytes()-before, float64(hits)/(3*vehicles)
	t.Logf("%d MiB, and %.2f of the last move's requests hit", used>>20, share)
	if used > memoryBound || share < 0.75 || len(s.clients.byKey)+len(s.clients.dormant.byKey) != vehicles {
		t.Error("every vehicle must be followed, within 80 MiB")
	}
}

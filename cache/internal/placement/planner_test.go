package placement

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"foretile/tile"
)

func TestPopularityIsASumOfFallingWeights(t *testing.T) {
	w := newWorld(nodesOf(1, 1), 0)
	want := 0.0
	for _, count := range []int{100, 0, 30} {
		w.ask(count, at(0, 0))
		w.EndPeriod()
		want = (want + float64(count)) * math.Exp2(-1.0/60-float64(count)/250_000)
	}
	if got := w.popularity[at(0, 0)]; math.Abs(float64(got)-want) > 0.001 {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestHistoryIsBounded(t *testing.T) {
	w := newWorld(nodesOf(1, 1), 0)
	w.ask(5, at(0, 0))
	for i := range maxTracked + 1000 {
		w.Observe(Access{Key: at(i, 1), Client: uint64(i)})
	}
	if len(w.popularity) > maxTracked || len(w.open) > maxViewers || len(w.bursts) > maxBursts || w.popularity[at(0, 0)] != 5 {
		t.Errorf("%d tiles, %d viewers, %d bursts, popularity %v", len(w.popularity), len(w.open), len(w.bursts), w.popularity[at(0, 0)])
	}
}

func TestCopiesGoToTheHighestQValue(t *testing.T) {
	// Q = p²/(R(R+1)) for R = 1, 2, 3, 4 is 5000, 1667, 833, 500 at p = 100; 1800, 600, 300
	// at p = 60; and 32 at p = 8. The first of each counts 16 times.
	for slots, want := range [][]int{{1, 1, 1}, {2, 1, 1}, {2, 2, 1}, {3, 2, 1}, {4, 2, 1}, {4, 3, 1}, {4, 3, 2}, {5, 3, 2}, {5, 4, 2}, {5, 5, 2}} {
		var candidates []*candidate
		for _, p := range []float32{100, 60, 8} {
			candidates = append(candidates, &candidate{popularity: p, holdings: []Holding{{}}, newest: Holding{Bytes: tileBytes}})
		}
		allocateCopies(candidates, Situation{Nodes: nodesOf(20, 20, 20, 20, 20), Up: allUp, Budget: (float64(slots) + 0.5) / 100}, 1)
		if got := []int{candidates[0].copies, candidates[1].copies, candidates[2].copies}; !slices.Equal(got, want) {
			t.Errorf("%d slots give %v, want %v", slots, got, want)
		}
	}
}

func TestSetIsSplitByCopyCount(t *testing.T) {
	var group []*candidate
	for i, copies := range []int{5, 3, 2} {
		group = append(group, &candidate{key: at(i, 0), copies: copies, home: -1})
	}
	set := placeSet(group, slices.Repeat([]nodeUsage{{budget: 1, fair: 1}}, 6))
	if m := set.Members; len(set.Nodes) != 5 || m[0].Depth != 5 || m[1].Depth != 3 || m[2].Depth != 2 {
		t.Errorf("%+v", set)
	}
}

func TestSetGoesToRoomAndLowLoad(t *testing.T) {
	group := []*candidate{{popularity: 1, copies: 2, home: 3, newest: Holding{Bytes: 1}}}
	usage := []nodeUsage{{100, 90, 100, 10}, {100, 10, 100, 90}, {100, 20, 100, 20}, {}}
	if set := placeSet(group, usage); !slices.Equal(set.Nodes, []int{2}) {
		t.Errorf("%+v", set)
	}
}

func TestOnlyTilesAboveTheMeanAreCopied(t *testing.T) {
	w := newWorld(nodesOf(1000, 1000), 0.1)
	w.Stored = 3
	w.ask(20, at(0, 0))
	w.ask(9, at(100, 0))
	w.ask(1, at(200, 0))
	if w.replan(); len(w.copies) != 1 || len(w.copies[at(0, 0)]) != 1 {
		t.Errorf("copies: %v", w.copies)
	}
}

func TestTilesAskedForTogetherFormASet(t *testing.T) {
	w := newWorld(nodesOf(1000, 1000, 1000), 0.1)
	acrossCells, beside, far := view(6, 6, 5, 4), view(11, 6, 3, 4), view(500, 500, 4, 3)
	var interleaved []tile.Key // two people behind one address
	for i := range far {
		interleaved = append(interleaved, beside[i], far[i])
	}
	w.ask(30, acrossCells...)
	w.ask(20, interleaved...)
	w.ask(1, slices.Concat(acrossCells, beside)...)
	w.replan()
	if sets := w.Previous.Sets; len(sets) != 3 {
		t.Fatalf("%d sets", len(sets))
	}
	for i, want := range [][]tile.Key{acrossCells, beside, far} {
		if got := w.Previous.Sets[i].keys(); !slices.Equal(got, want) {
			t.Errorf("set %d is %v", i, got)
		}
	}
}

func TestTreeKeepsEverySupport(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var transactions []transaction
	for range 200 {
		tr := transaction{weight: float32(1 + random.IntN(3))}
		for _, item := range random.Perm(8)[:1+random.IntN(7)] {
			tr.items = append(tr.items, int32(item))
		}
		transactions = append(transactions, tr)
	}
	scratch := make([]int32, 8)
	for range 50 {
		tree, left := newFPTree(transactions, 0, scratch), slices.Clone(transactions)
		for _, item := range random.Perm(8)[:4] {
			left = slices.DeleteFunc(left, func(tr transaction) bool { return !slices.Contains(tr.items, int32(item)) })
			var want float32
			for _, tr := range left {
				want += tr.weight
			}
			base, support := tree.conditional(int32(item), func(int32) bool { return true })
			if support != want {
				t.Fatalf("support %v, want %v", support, want)
			}
			tree = newFPTree(base, 0, scratch)
		}
	}
}

func browse(w *world, random *rand.Rand, left int) {
	for range 300 {
		place := int(math.Pow(40, random.Float64()))
		w.ask(1, view(left+20*place+random.IntN(3), random.IntN(3), 3+random.IntN(5), 3+random.IntN(3))...)
	}
}

func TestEveryPlanKeepsItsPromises(t *testing.T) {
	for seed := range uint64(10) {
		random := rand.New(rand.NewPCG(seed, 0))
		var sizes []int64
		for range 2 + random.IntN(6) {
			sizes = append(sizes, 100<<random.IntN(5))
		}
		w := newWorld(nodesOf(sizes...), random.Float64()/2)
		for round := range 4 {
			browse(w, random, 300*round)
			w.replan()
			used := make([]float64, len(sizes))
			for key, nodes := range w.copies {
				planned := w.Previous.Holders(key)
				for _, node := range nodes {
					if used[node]++; !slices.Contains(planned, node) || used[node] > w.Budget*float64(sizes[node]) {
						t.Fatalf("seed %d: node %d has a copy outside the plan or the budget", seed, node)
					}
				}
			}
			for key := range w.Previous.positions {
				if all := w.holders(key); len(w.Previous.Everywhere(key, all)) != len(all) {
					t.Fatalf("seed %d: %v is on %v, not on %v", seed, key, all, w.Previous.Holders(key))
				}
			}
		}
	}
}

func TestSteadyTrafficMovesLittle(t *testing.T) {
	w, random := newWorld(nodesOf(1000, 2000, 4000), 0.1), rand.New(rand.NewPCG(1, 0))
	var moves []int
	for range 6 {
		browse(w, random, 0)
		moves = append(moves, len(w.replan().Moves))
	}
	if moves[5] > moves[0]/3 {
		t.Errorf("moves in each round: %v", moves)
	}
}

func TestCopiesFollowTheTraffic(t *testing.T) {
	w := newWorld(nodesOf(100, 100), 0.11)
	before, after := view(0, 0, 4, 4), view(100, 100, 4, 4)
	w.ask(10, before...)
	w.replan()
	w.ask(100, after...)
	w.replan()
	left := 0
	for i := range after {
		if left += len(w.copies[before[i]]); len(w.copies[after[i]]) != 1 {
			t.Errorf("%v has copies on %v", after[i], w.copies[after[i]])
		}
	}
	if left > 6 {
		t.Errorf("%d old copies are left", left)
	}
}

func TestNewPlannerUndoesNothing(t *testing.T) {
	w := newWorld(nodesOf(1000, 1000, 1000), 0.1)
	w.ask(50, view(0, 0, 5, 4)...)
	w.replan()
	w.History = NewHistory()
	w.ask(1, at(900, 900))
	work := w.replan()
	if sets := w.Previous.Sets; len(work.Moves) > 0 || len(slices.Concat(work.Drops...)) > 0 || len(sets) != 1 || len(sets[0].Members) != 20 {
		t.Errorf("work %+v, sets %+v", work, sets)
	}
}

func TestLostNodesCopiesAreMadeAgain(t *testing.T) {
	w := newWorld(nodesOf(1000, 1000, 1000, 1000), 0.1)
	keys := view(0, 0, 5, 4)
	w.ask(2, keys...)
	w.replan()
	lost := w.Previous.Sets[0].Nodes[0]
	w.Up = func(node int) bool { return node != lost }
	w.replan()
	for i, holdings := range w.Survey(keys) {
		if len(holdings) < 2 {
			t.Errorf("%v is only on %v", keys[i], holdings)
		}
	}
}

package placement

import (
	"math"
	"testing"

	"foretile/tile"
)

// fourTiles is one set on nodes 0 and 1, with its first tile on node 2 as well.
func fourTiles() *Plan {
	return newPlan([]Set{{[]int{0, 1, 2}, []Member{{at(0, 0), 3, 9}, {at(1, 0), 2, 4}, {at(2, 0), 2, 4}, {at(3, 0), 2, 2.5}}}})
}

func idle() Readiness {
	return Readiness{Up: allUp, Service: func(int) float64 { return 1 }, Has: func(tile.Key) bool { return false }}
}

func TestSetIsReadOnceForAllItsTiles(t *testing.T) {
	r, plan, now := NewRouter[int](nodesOf(1, 1, 1)), fourTiles(), idle()
	now.Has = func(key tile.Key) bool { return key == at(3, 0) }
	first, isNew := r.Route(plan, at(0, 0), now)
	if !isNew || len(first.Keys) != 3 {
		t.Fatalf("%+v", first)
	}
	if second, isNew := r.Route(plan, at(1, 0), now); second != first || isNew {
		t.Error("a tile that was read ahead is read again")
	}
	if _, isNew := r.Route(plan, at(1, 0), now); !isNew {
		t.Error("a tile was handed out twice")
	}
	now.Now += readAheadTime + 1
	if _, isNew := r.Route(plan, at(2, 0), now); !isNew {
		t.Error("a tile outlived its wait")
	}
	if read, _ := r.Route(plan, at(9, 9), now); read != nil {
		t.Error("a tile with no copies was routed")
	}
}

func TestReadGoesToTheMostSpareServiceThatIsUp(t *testing.T) {
	nodeFor := func(now Readiness) int {
		read, _ := NewRouter[int](nodesOf(1, 1, 1)).Route(fourTiles(), at(0, 0), now)
		return read.Node
	}
	busy, down := idle(), idle()
	busy.Service = func(node int) float64 { return []float64{0.2, 0.7, 1}[node] }
	down.Up = func(node int) bool { return node == 2 }
	if nodeFor(busy) != 1 || nodeFor(down) != 2 { // node 2 has too little of the set to be chosen freely
		t.Errorf("got nodes %d and %d", nodeFor(busy), nodeFor(down))
	}
}

func TestIdleNodesAreReadByTheirShares(t *testing.T) {
	r, plan, now := NewRouter[int](nodesOf(1, 3, 1)), fourTiles(), idle()
	var reads [3]float64
	for range 4000 {
		now.Now += 2 * readAheadTime
		read, _ := r.Route(plan, at(1, 0), now)
		r.Sent(read.Node, len(read.Keys))
		reads[read.Node]++
	}
	if math.Abs(reads[0]-1000) > 10 {
		t.Errorf("reads by node: %v", reads)
	}
}

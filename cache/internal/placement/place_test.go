package placement

import (
	"math"
	"slices"
	"testing"
)

func TestFirstHomesFollowCapacity(t *testing.T) {
	ring, counts := NewRing(nodesOf(1, 2, 4)), make([]float64, 3)
	for _, key := range view(0, 0, 140, 100) {
		counts[ring.Homes(key.Hash(), allUp)[0]]++
	}
	for i, want := range []float64{2000, 4000, 8000} {
		if math.Abs(counts[i]/want-1) > 0.06 {
			t.Errorf("node %d is the first home of %v tiles, want about %v", i, counts[i], want)
		}
	}
}

func TestOthersStandInOnlyWhenBothHomesAreDown(t *testing.T) {
	ring := NewRing(nodesOf(1, 1, 1, 1))
	homes := ring.Homes(7, allUp)
	without := func(down ...int) []int {
		return ring.Homes(7, func(node int) bool { return !slices.Contains(down, node) })
	}
	if !slices.Equal(without(homes[0]), homes[1:]) || !slices.Equal(without(homes[1]), homes[:1]) {
		t.Errorf("with one of %v down: %v and %v", homes, without(homes[0]), without(homes[1]))
	}
	if fallback := without(homes...); len(fallback) != 1 || slices.Contains(homes, fallback[0]) || without(0, 1, 2, 3) != nil {
		t.Errorf("with both of %v down: %v", homes, fallback)
	}
}

func TestNewTileGoesToTheHomeWithMoreToSpare(t *testing.T) {
	for _, c := range []struct {
		spare [2]Spare
		want  int
	}{
		{[2]Spare{{0.3, 1}, {0.6, 1}}, 1},
		{[2]Spare{{0.6, 0.2}, {0.5, 1}}, 1},
		{[2]Spare{{0.001, 1}, {0.02, 1}}, 0},
	} {
		if got := Roomiest([]int{0, 1}, func(node int) Spare { return c.spare[node] }); got != c.want {
			t.Errorf("%v: got node %d", c.spare, got)
		}
	}
}

func TestSharesGoByServiceWhereItDiffers(t *testing.T) {
	nodes := nodesOf(1, 3)
	byCapacity := Shares(nodes)
	nodes[0].Service = 3 * nodes[1].Service
	if !slices.Equal(byCapacity, []float64{0.25, 0.75}) || !slices.Equal(Shares(nodes), []float64{0.75, 0.25}) {
		t.Errorf("got %v and %v", byCapacity, Shares(nodes))
	}
}

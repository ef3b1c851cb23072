package predict

import (
	"math/rand/v2"
	"testing"

	"foretile/tile"
)

func TestATileTableActsAsAMapUntilItIsHalfFull(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var table tileTable[int]
	for _, count := range []int{10, 5000, 300} {
		table.clear()
		want := map[tile.Coord]int{}
		for range count {
			c, value := tile.Coord{Z: uint8(random.IntN(2)), X: random.Uint32N(40), Y: random.Uint32N(40)}, random.IntN(100)
			if old, found := want[c]; found || len(want) < len(table.slots)/2 {
				want[c] = max(old, value)
			}
			table.raise(c, value)
		}
		for i := range uint32(2 * 40 * 40) {
			c := tile.Coord{Z: uint8(i % 2), X: i / 2 % 40, Y: i / 80}
			wanted, has := want[c]
			if got, found := table.get(c); got != wanted || found != has {
				t.Fatalf("after %d: %v is %d, %v; want %d, %v", count, c, got, found, wanted, has)
			}
		}
	}
}

package expiry

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"foretile/cache/internal/region"
	"foretile/tile"
)

// randomLists returns minutely lists of squares at several levels, all within tile 4/8/5.
func randomLists(random *rand.Rand, lists, squares int, levels ...uint8) []List {
	all := make([]List, lists)
	for i := range all {
		all[i].Stamp = Stamp{Time: 1e18 + int64(i)*60e9, Expires: 2e18 + int64(i)}
		for range squares {
			all[i].Squares = append(all[i].Squares, randomTile(random, levels[random.IntN(len(levels))]))
		}
	}
	return all
}

func randomTile(random *rand.Rand, z uint8) tile.Coord {
	side := uint32(1) << (z - 4)
	return tile.Coord{Z: z, X: 8*side + random.Uint32N(side), Y: 5*side + random.Uint32N(side)}
}

func related(a, b tile.Coord) bool {
	return region.TileRect(tile.WebMercator, a).Meets(region.TileRect(tile.WebMercator, b))
}

func listedSince(lists []List, c tile.Coord, since int64) bool {
	return slices.ContainsFunc(lists, func(list List) bool {
		return list.Time >= since && slices.ContainsFunc(list.Squares, func(square tile.Coord) bool { return related(square, c) })
	})
}

func overlaps(s *Set, c tile.Coord, since int64) bool {
	return s.Overlaps(tile.WebMercator, c, region.TileRect(tile.WebMercator, c), since)
}

func setsOf(lists []List, each int) (sets []*Set) {
	for some := range slices.Chunk(lists, each) {
		sets = append(sets, New(some...))
	}
	return sets
}

func TestAMergeAnswersAsItsListsDo(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 1))
	lists := randomLists(random, 60, 50, 9, 11, 11, 12, 12, 12)
	merged, coarsened := Merge(setsOf(lists, 7), 0, math.MaxInt)
	stored, err := Decode(merged.Bytes())
	if err != nil || coarsened || !bytes.Equal(merged.Bytes(), New(lists...).Bytes()) {
		t.Fatalf("the order of merging matters, or the result cannot be read (%v)", err)
	}
	seen := map[bool]int{}
	for range 4000 {
		c, since := randomTile(random, uint8(6+random.IntN(10))), lists[random.IntN(len(lists))].Time+int64(random.IntN(2))
		want := listedSince(lists, c, since)
		if seen[want]++; overlaps(stored, c, since) != want {
			t.Fatalf("%v since %d: want %t", c, since, want)
		}
	}
	if seen[true] < 1000 || seen[false] < 1000 {
		t.Errorf("the cases are lopsided: %v", seen)
	}
}

func TestTheCornersOfTheWorldAndTheDeepestTiles(t *testing.T) {
	t.Parallel()
	const last = 1<<tile.MaxZoom - 1
	corners := []tile.Coord{{Z: tile.MaxZoom}, {Z: tile.MaxZoom, X: last, Y: last}}
	s := New(List{Stamp{Time: 5}, corners})
	if !overlaps(s, corners[0], 5) || !overlaps(s, corners[1], 5) || !overlaps(s, tile.Coord{}, 5) || overlaps(s, tile.Coord{Z: 22, X: 1}, 5) {
		t.Error("a corner was lost, or has spread")
	}
	if New(List{Stamp: Stamp{Time: 5}}) != nil {
		t.Error("an empty list made a set")
	}
}

func TestACoarseMergeKeepsEverySquareAndStaysNearThem(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(2, 2))
	lists := randomLists(random, 1000, 5, 18)
	sets := setsOf(lists, 100)
	exact, _ := Merge(sets, 0, math.MaxInt)
	for _, maxBytes := range []int{30_000, 16_000, 10_500} {
		coarse, coarsened := Merge(sets, 0, maxBytes)
		if !coarsened || coarse.Size() > maxBytes {
			t.Fatalf("%d bytes for a limit of %d", coarse.Size(), maxBytes)
		}
		if !coarse.Covers(exact, 0) || exact.Covers(coarse, 0) {
			t.Errorf("limit %d: the coarse set should cover the exact one, and not the reverse", maxBytes)
		}
		for _, list := range lists {
			i, _ := searchStamps(coarse.stamps, list.Time)
			if !overlaps(coarse, list.Squares[0], list.Time) || coarse.stamps[i].Expires < list.Expires {
				t.Fatalf("limit %d: a list was lost, or expires early", maxBytes)
			}
		}
		for range 300 { // nothing is purged outside the level 12 tiles that hold an edit
			if c := randomTile(random, 12); overlaps(coarse, c, 0) != listedSince(lists, c, 0) {
				t.Fatalf("limit %d: %v is far from every edit", maxBytes, c)
			}
		}
	}
	if floor, _ := Merge(sets, 0, 1); floor.levels[0].z != coarsestLevel || overlaps(floor, tile.Coord{Z: 4, X: 9, Y: 5}, 0) {
		t.Error("with no room at all, the set should still stay near its squares")
	}
}

func TestCovers(t *testing.T) {
	t.Parallel()
	lists := randomLists(rand.New(rand.NewPCG(3, 3)), 40, 300, 14, 16)
	most := New(lists[1:]...)
	for i, list := range lists {
		later := List{Stamp{Time: lists[len(lists)-1].Time + 1}, list.Squares}
		if most.Covers(New(list), 0) != (i > 0) || most.Covers(New(later), 0) {
			t.Errorf("list %d", i)
		}
	}
	if all := New(lists...); most.Covers(all, 0) || !most.Covers(all, lists[1].Time) || !all.Covers(most, 0) {
		t.Error("only a list from before the given time may be missing")
	}
}

func TestAMergeDropsWhatIsOld(t *testing.T) {
	t.Parallel()
	lists := randomLists(rand.New(rand.NewPCG(4, 4)), 20, 30, 16)
	merged, _ := Merge(setsOf(lists, 5), lists[12].Time, math.MaxInt)
	if !bytes.Equal(merged.Bytes(), New(lists[12:]...).Bytes()) {
		t.Error("the old lists are still there")
	}
	if merged, _ = Merge(setsOf(lists, 5), math.MaxInt64, math.MaxInt); merged != nil {
		t.Error("nothing should be left")
	}
}

func TestMoreListsThanStamps(t *testing.T) {
	t.Parallel()
	lists := randomLists(rand.New(rand.NewPCG(5, 5)), maxStamps+100, 1, 20)
	s := New(lists...)
	for _, list := range lists {
		if c := list.Squares[0]; !overlaps(s, c, list.Time) || overlaps(s, c, list.Time+300e9) && !listedSince(lists, c, list.Time+1) {
			t.Fatalf("the list of %d was lost, or dated much later", list.Time)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(New(randomLists(rand.New(rand.NewPCG(6, 6)), 3, 4, 4, 9, 22)...).Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := Decode(data)
		if err != nil {
			return
		}
		if !overlaps(s, tile.Coord{}, 0) {
			t.Fatal("a set has no square")
		}
		for _, maxBytes := range []int{1, math.MaxInt} {
			if merged, _ := Merge([]*Set{s, s}, 0, maxBytes); !merged.Covers(s, 0) {
				t.Fatal("a merge lost a square")
			}
		}
	})
}

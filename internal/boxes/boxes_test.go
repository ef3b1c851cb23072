package boxes

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestEveryBoxLiesInOneOfTheReduced(t *testing.T) {
	box := rapid.Custom(func(t *rapid.T) sides {
		west, south := rapid.Float64Range(-3e7, 3e7).Draw(t, "west"), rapid.Float64Range(-3e7, 3e7).Draw(t, "south")
		return sides{west, south, west + rapid.Float64Range(0, 1e6).Draw(t, "width"), south + rapid.Float64Range(0, 1e6).Draw(t, "height")}
	})
	rapid.Check(t, func(t *rapid.T) {
		all, limit := rapid.SliceOf(box).Draw(t, "boxes"), rapid.IntRange(1, 12).Draw(t, "limit")
		reduced := Reduce(all, limit)
		if len(reduced) > min(limit, len(all)) {
			t.Fatalf("%d boxes became %d", len(all), len(reduced))
		}
		for _, b := range all {
			if !slices.ContainsFunc(reduced, func(outer sides) bool { return Union(outer, b) == outer }) {
				t.Fatalf("%v is in none of %v", b, reduced)
			}
			if len(all) <= limit && !slices.Contains(reduced, b) {
				t.Fatalf("%v was joined with no need", b)
			}
		}
	})
}

func TestNearBoxesAreJoinedBeforeFarOnes(t *testing.T) {
	var all []sides
	for i := range 1000 {
		step := float64(i) / 1e4
		all = append(all, sides{13.3 + step, 52.4, 13.3 + step, 52.5}, sides{2.3, 48.8 + step, 2.4, 48.8 + step}, sides{-74, 40, -74, 40})
	}
	for _, limit := range []int{8, 50} {
		for _, b := range Reduce(all, limit) {
			if b.East-b.West > 0.11 || b.North-b.South > 0.11 {
				t.Errorf("with a limit of %d, %v holds more than one town", limit, b)
			}
		}
	}
}

func TestEqualBoxesBecomeOne(t *testing.T) {
	if got := Reduce([]sides{{1, 2, 3, 4}, {5, 5, 5, 5}, {1, 2, 3, 4}}, 10); len(got) != 2 {
		t.Errorf("got %v", got)
	}
}

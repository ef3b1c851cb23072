package region

import (
	"math/rand/v2"
	"slices"
	"testing"

	"foretile/tile"
)

func TestASampleHasOneTileOfEachSquareOfThePlan(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(5, 5))
	for round := range 30 {
		members, _ := randomSelector(random, round)
		plan := planOf(t, wholeSet(grids[round%2]), members+`,"zoom":"6"`)
		all, limit := slices.Collect(plan.From(tile.Coord{})), [...]int{4, 50, 10_000}[round%3]
		squaresOf := func(tiles []tile.Coord, side uint32) (squares []tile.Coord) {
			for _, at := range tiles {
				squares = append(squares, tile.Coord{X: at.X / side, Y: at.Y / side})
			}
			return squares
		}
		side, sample := plan.Sample(limit)
		if len(sample) > limit || side > 1 && len(slices.Compact(squaresOf(all, side/2))) <= limit {
			t.Errorf("%d squares of side %d are not the smallest within %d, for %s", len(sample), side, limit, members)
		}
		if !slices.Equal(squaresOf(sample, side), slices.Compact(squaresOf(all, side))) {
			t.Errorf("a square of side %d has no tile or several, for %s", side, members)
		}
		if slices.ContainsFunc(sample, func(at tile.Coord) bool { return !slices.Contains(all, at) }) {
			t.Errorf("the sample has a tile outside the plan, for %s", members)
		}
	}
}

func TestASampleOfTheDeepestLevelSpansTheWorld(t *testing.T) {
	t.Parallel()
	set := &tile.Set{Grid: tile.WebMercator, Limits: tile.WebMercator.Limits(tile.WebMercator.Bounds(), tile.MaxZoom, tile.MaxZoom)}
	plan := planOf(t, set, `"zoom":"0-30"`)
	if side, sample := plan.Sample(64); len(sample) != 64 || side != 1<<(tile.MaxZoom-3) {
		t.Errorf("%d squares of side %d", len(sample), side)
	}
}

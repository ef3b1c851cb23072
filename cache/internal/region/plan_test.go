package region

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"foretile/tile"
	"foretile/tile/area"
)

func planOf(t testing.TB, set *tile.Set, members string) *Plan {
	t.Helper()
	plan, err := NewPlan(set, &area.Selection{Selector: *selector(t, members)})
	if err != nil {
		t.Fatal(err)
	}
	return plan
}

func wholeSet(grid *tile.Grid) *tile.Set {
	return &tile.Set{Grid: grid, Limits: grid.Limits(tile.World, 0, tile.MaxZoom)}
}

func TestPlanHoldsExactlyTheOverlappingTiles(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 3))
	for round := range 24 {
		members, _ := randomSelector(random, round)
		grid := grids[round%2]
		set := &tile.Set{Grid: grid, Limits: grid.Limits(tile.Box{West: -20, South: -50, East: -100, North: 60}, 1, 6)}
		plan, a := planOf(t, set, members+`,"zoom":"0-5"`), regionOf(t, members)
		want := map[tile.Coord]bool{}
		for z := range uint8(6) {
			for _, c := range overlapping(a, grid, z) {
				if set.Limits.Contains(c) {
					want[c] = true
				}
			}
		}
		got := slices.Collect(plan.From(tile.Coord{}))
		if count, exact := countTiles(plan); len(got) != len(want) || count != uint64(len(want)) || !exact {
			t.Fatalf("walked %d and counted %d, want %d, for %s", len(got), count, len(want), members)
		}
		for i, c := range got {
			if !want[c] {
				t.Fatalf("%s is outside or came twice, for %s", c, members)
			}
			delete(want, c)
			if i%97 == 0 && !slices.Equal(slices.Collect(plan.From(c)), got[i:]) {
				t.Fatalf("going on from %s differs, for %s", c, members)
			}
		}
	}
}

func TestListWithNoZoomIsJustItsTiles(t *testing.T) {
	plan := planOf(t, wholeSet(tile.WebMercator), `"tiles":["5/16/11","2/2/1","5/16/11"]`)
	if got := fmt.Sprint(slices.Collect(plan.From(tile.Coord{})), plan.Zoom); got != "[2/2/1 5/16/11] 2-5" {
		t.Errorf("got %s", got)
	}
}

func TestPlansThatAreRefused(t *testing.T) {
	swiss := &tile.Grid{Name: "LV95", Levels: []tile.Level{{SpanX: 1, SpanY: 1, Cols: 3, Rows: 2}}}
	for want, set := range map[string]*tile.Set{"LV95": wholeSet(swiss), "a zoom is needed": wholeSet(tile.WebMercator)} {
		if _, err := NewPlan(set, &area.Selection{Selector: *selector(t, `"bbox":[1,2,3,4]`)}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if count, _ := countTiles(planOf(t, wholeSet(swiss), `"zoom":0`)); count != 6 {
		t.Errorf("the whole grid has %d tiles", count)
	}
}

func TestWorldIsWalkedWithoutAllocating(t *testing.T) {
	plan := planOf(t, wholeSet(tile.WebMercator), `"zoom":18`)
	if count, exact := countTiles(plan); count != 1<<36 || !exact {
		t.Errorf("counted %d", count)
	}
	allocations := testing.AllocsPerRun(1, func() {
		left := 100_000
		for range plan.From(tile.Coord{}) {
			if left--; left == 0 {
				break
			}
		}
	})
	if allocations > 4 {
		t.Errorf("100,000 tiles took %v allocations", allocations)
	}
}

func TestHugePolygonIsEstimated(t *testing.T) {
	set := wholeSet(tile.WebMercator)
	want, _ := countTiles(planOf(t, set, `"bbox":[-101,-41,102,52],"zoom":"20-30"`))
	got, exact := countTiles(planOf(t, set, `"geojson":{"type":"Polygon","coordinates":[[[-101,-41],[102,-41],[102,52],[-101,52]]]},"zoom":"20-30"`))
	if exact || math.Abs(float64(got)/float64(want)-1) > 0.01 {
		t.Errorf("got %d (exact: %v), want about %d", got, exact, want)
	}
}

func countTiles(plan *Plan) (tiles uint64, exact bool) {
	sizes, exact := plan.CountLevels()
	return Sum(sizes), exact
}

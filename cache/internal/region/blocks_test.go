package region

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"foretile/internal/boxes"
	"foretile/tile"
	"foretile/tile/area"
)

func inZOrder(a, b tile.Coord) int {
	return cmp.Or(cmp.Compare(a.Z, b.Z), cmp.Compare(boxes.ZOrder(a.X, a.Y), boxes.ZOrder(b.X, b.Y)))
}

func TestBlocksHoldEachTileOnceAndEachSquareOnce(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(4, 4))
	for round := range 20 {
		members, _ := randomSelector(random, round)
		grid, size := grids[round%2], [...]int{1, 2, 3, 4, 5}[round%5]
		set := &tile.Set{Grid: grid, Limits: grid.Limits(tile.Box{West: -20, South: -50, East: -100, North: 60}, 1, 6)}
		plan := planOf(t, set, members+`,"zoom":"0-5"`)
		blocks, seen := slices.Collect(plan.Blocks(size, tile.Coord{})), map[tile.Coord]bool{}
		squareOf := func(c tile.Coord) tile.Coord { return tile.Coord{Z: c.Z, X: c.X / uint32(size), Y: c.Y / uint32(size)} }
		for i, block := range blocks {
			square := squareOf(block[0])
			if seen[square] || slices.ContainsFunc(block, func(c tile.Coord) bool { return squareOf(c) != square }) {
				t.Fatalf("size %d: %v came twice or spans squares, for %s", size, block, members)
			}
			seen[square] = true
			last := block[len(block)-1]
			if i%29 == 0 && (!slices.EqualFunc(slices.Collect(plan.Blocks(size, last)), blocks[i:], slices.Equal) || !slices.Equal(plan.BlockOf(size, last), block)) {
				t.Fatalf("size %d: going on from %s differs, for %s", size, last, members)
			}
		}
		if got := slices.SortedFunc(slices.Values(slices.Concat(blocks...)), inZOrder); !slices.Equal(got, slices.Collect(plan.From(tile.Coord{}))) {
			t.Fatalf("size %d: the blocks have other tiles than the plan, for %s", size, members)
		}
	}
}

func TestAPlanInUTMHoldsTheTilesThatAPurgeWouldTake(t *testing.T) {
	t.Parallel()
	for _, members := range []string{
		`"bbox":[9.5,50.2,13.5,52.6]`, `"bbox":[-170,-80,170,80]`, `"tiles":["10/550/335","7/66/44"]`,
		`"geojson":{"type":"Polygon","coordinates":[[[7,48],[14,49],[10,54],[7,48]]]}`,
	} {
		var want []tile.Coord
		r := regionOf(t, members)
		for z := range uint8(6) {
			for n := range utm32.Levels[z].Cols * utm32.Levels[z].Rows {
				if c := (tile.Coord{Z: z, X: n % utm32.Levels[z].Cols, Y: n / utm32.Levels[z].Cols}); r.Overlaps(utm32, c) {
					want = append(want, c)
				}
			}
		}
		slices.SortFunc(want, inZOrder)
		plan := planOf(t, wholeSet(utm32), members+`,"zoom":"0-5"`)
		count, exact := countTiles(plan)
		if got := slices.Collect(plan.From(tile.Coord{})); len(want) < 6 || !slices.Equal(got, want) || count != uint64(len(want)) || !exact {
			t.Errorf("walked %d and counted %d, want %d, for %s", len(got), count, len(want), members)
		}
	}
}

func TestANativeBoxChoosesTilesWhereDegreesCannot(t *testing.T) {
	t.Parallel()
	swiss := wholeSet(&tile.Grid{Name: "LV95", CRS: "EPSG:2056", Levels: []tile.Level{{Left: 2_420_000, Top: 1_350_000, SpanX: 10_000, SpanY: 10_000, Cols: 40, Rows: 40}}})
	for box, want := range map[area.NativeBBox][]tile.Coord{
		area.NativeBBox(swiss.Grid.Extent(tile.Coord{X: 18, Y: 15})):              {{X: 18, Y: 15}},
		{West: 2_605_000, South: 1_195_000, East: 2_615_000, North: 1_195_000}:    {{X: 18, Y: 15}, {X: 19, Y: 15}},
		{West: -1e300, South: 1_349_000, East: 2_421_000, North: math.MaxFloat64}: {{}},
	} {
		plan, err := NewPlan(swiss, &area.Selection{NativeBBox: &box})
		if err != nil || !slices.Equal(slices.Collect(plan.From(tile.Coord{})), want) {
			t.Errorf("%v does not choose %v: %v", box, want, err)
		}
	}
	for want, selection := range map[string]area.Selection{
		"units of EPSG:2056, as --native-bbox": {Selector: *selector(t, `"bbox":[7,46,8,47]`)},
		"outside the grid":                     {NativeBBox: &area.NativeBBox{West: 7, South: 46, East: 8, North: 47}},
	} {
		if _, err := NewPlan(swiss, &selection); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

// Most of the triangle's border is in its thin east, where draws without weights would pile up.
func TestWeightedDrawsStandForTheWholePlan(t *testing.T) {
	t.Parallel()
	plan := planOf(t, wholeSet(tile.WebMercator), `"geojson":{"type":"Polygon","coordinates":[[[-20,-15],[100,3],[-20,15],[-20,-15]]]},"zoom":9`)
	var all, east, drawn, drawnEast float64
	for at := range plan.From(tile.Coord{}) {
		if all++; at.X >= 320 {
			east++
		}
	}
	const draws = 5000
	random := rand.New(rand.NewPCG(1, 1))
	for range draws {
		at, weight := plan.Draw(random)
		if drawn += weight / draws; at.X >= 320 {
			drawnEast += weight / draws
		}
	}
	if math.Abs(drawn/all-1) > 0.05 || math.Abs(drawnEast/east-1) > 0.1 {
		t.Errorf("the draws stand for %.0f tiles of %.0f, and in the east for %.0f of %.0f", drawn, all, drawnEast, east)
	}
}

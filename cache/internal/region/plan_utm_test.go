package region

import (
	"slices"
	"testing"

	"foretile/tile"
)

func TestAPlanInUTMHasTheTilesThatAPurgeWouldTake(t *testing.T) {
	t.Parallel()
	for _, members := range []string{
		`"bbox": [12, 51, 14.5, 53]`,
		`"bbox": [-100, 52, 100, 53]`,
		`"geojson": {"type": "Polygon", "coordinates": [[[7, 48], [13, 49], [8, 54], [7, 48]]]}`,
		`"tiles": ["7/68/42"]`,
	} {
		plan, want := planOf(t, wholeSet(utm32), members+`, "zoom": 6`), overlapping(regionOf(t, members), utm32, 6)
		got := slices.Collect(plan.From(tile.Coord{}))
		count, _ := plan.Count()
		isExtra := func(c tile.Coord) bool { return !slices.Contains(want, c) }
		if len(got) == 0 || len(got) != len(want) || int(count) != len(want) || slices.ContainsFunc(got, isExtra) {
			t.Errorf("%s: the plan counts %d tiles and has %d, want %d", members, count, len(got), len(want))
		}
	}
}

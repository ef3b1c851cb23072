package stream

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"foretile/cache"
	"foretile/internal/boxes"
	"foretile/tile/area"
)

// covers reports whether a client that acts on one change has acted on another too.
func covers(wide, c cache.Change) bool {
	return boxes.Union(wide.BBox, c.BBox) == wide.BBox && wide.MinZoom <= c.MinZoom && wide.MaxZoom >= c.MaxZoom &&
		wide.Soft == c.Soft && wide.Padding >= c.Padding && wide.Version >= c.Version
}

func TestJoinedChangesAreFewAndCoverAll(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		kinds := rapid.IntRange(0, 4).Draw(t, "kinds")
		changes := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) cache.Change {
			x, y := rapid.Float64Range(-180, 179).Draw(t, "x"), rapid.Float64Range(-90, 89).Draw(t, "y")
			return cache.Change{
				Version: rapid.Int64Range(1, 1000).Draw(t, "version"), BBox: area.BBox{West: x, South: y, East: x + 1, North: y + 1},
				MinZoom: uint8(rapid.IntRange(0, kinds).Draw(t, "min")), MaxZoom: 18, Soft: rapid.Bool().Draw(t, "soft"),
				Padding: rapid.IntRange(0, kinds).Draw(t, "padding"),
			}
		}), 20, 200).Draw(t, "changes")
		limit := rapid.IntRange(maxKinds, 64).Draw(t, "limit")
		joined := mergeChanges(changes, limit)
		if len(joined) > limit {
			t.Fatalf("%d changes are over the limit", len(joined))
		}
		for _, c := range changes {
			if !slices.ContainsFunc(joined, func(wide cache.Change) bool { return covers(wide, c) }) {
				t.Fatalf("%+v is lost", c)
			}
		}
	})
}

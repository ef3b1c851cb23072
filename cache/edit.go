package cache

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"foretile/cache/internal/purge"
	"foretile/cache/internal/region"
	"foretile/internal/boxes"
	"foretile/tile"
	"foretile/tile/area"
)

// maxNativeBoxes bounds the boxes that one batch of edits has in a coordinate system, since each is a rule of its own.
const maxNativeBoxes = 16

// An Edit is a place where a layer's data has changed. With neither box, it may be anywhere.
// The boxes must be finite, with South at most North.
type Edit struct {
	// Box is in degrees, within tile.World. With West above East it crosses the antimeridian.
	Box *tile.Box
	// NativeBox is the same place in the units of CRS, easting first. It serves where degrees cannot be placed in a grid.
	CRS       tile.CRS
	NativeBox tile.Box
}

// Edits is a batch of edits to one layer.
type Edits struct {
	Layer string // its full name
	Edits []Edit
	// Padding purges the tiles within so many pixels of an edit too, at each level, since symbols reach beyond their features.
	// It is at most MaxPadding.
	Padding int
	Zoom    *area.Zoom // nil for every level
	// Soft marks the tiles stale, so that they are served while new ones are fetched.
	Soft bool
	// Verify, unless Soft is set, keeps the tiles but has the origin confirm each before it is served again.
	Verify bool
	// Rewarm is how many of the most wanted purged tiles to fetch again.
	Rewarm int
}

// MaxPadding is the most pixels by which a purge can be padded.
const MaxPadding = purge.MaxPadding

// PurgeEdits is Purge for a batch of any size. It makes a few rules, and joins the closest edits if there are over 512.
func (c *Cache) PurgeEdits(ctx context.Context, batch Edits, grids []*tile.Grid) {
	// An edit needs its native box only if the layer has a grid in that system in which degrees cannot be placed.
	// The other edits are listed under "".
	byCRS := map[tile.CRS][]Edit{}
	for _, edit := range batch.Edits {
		var needed tile.CRS
		if slices.ContainsFunc(grids, func(g *tile.Grid) bool { return g.CRS == edit.CRS && !region.CanPlace(g) }) {
			needed = edit.CRS
		}
		byCRS[needed] = append(byCRS[needed], edit)
	}
	began := time.Now().UnixNano()
	for _, crs := range slices.Sorted(maps.Keys(byCRS)) {
		request := purge.Request{
			Layer: batch.Layer, Area: areaInDegrees(byCRS[crs]), Zoom: *cmp.Or(batch.Zoom, &region.AllZooms),
			Soft: batch.Soft, Verify: batch.Verify, CRS: crs,
		}
		if crs != "" {
			for _, edit := range byCRS[crs] {
				request.NativeBoxes = append(request.NativeBoxes, edit.NativeBox)
			}
			request.NativeBoxes = boxes.Reduce(request.NativeBoxes, maxNativeBoxes)
		}
		if request.Area != nil || crs != "" {
			request.Padding = uint16(min(max(batch.Padding, 0), MaxPadding))
		}
		c.rules.Purge(ctx, request)
	}
	if batch.Rewarm > 0 && len(batch.Edits) > 0 {
		_ = c.rewarmer.Request(batch.Layer, batch.Rewarm, began) // it logs a refusal
	}
}

// areaInDegrees returns nil, which is everywhere, if the place of any edit is not known in degrees.
func areaInDegrees(edits []Edit) *region.Region {
	var all []tile.Box
	for _, edit := range edits {
		if edit.Box != nil {
			all = append(all, *edit.Box)
			continue
		}
		box, known := region.InDegrees(edit.NativeBox, edit.CRS)
		if !known {
			return nil
		}
		all = append(all, box)
	}
	return region.OfBoxes(all)
}

package cache

import (
	"foretile/cache/internal/purge"
	"foretile/cache/internal/region"
	"foretile/tile"
	"foretile/upstream"
)

// Changes is the answer of /{layer}/changes, which docs/edits/changes.md describes.
type Changes = purge.Changes

// Change is one purged box in Changes. Its fields are those of the JSON.
type Change = purge.Change

// Changes lists what was purged of a layer, and of a group's parts, after the version since.
// If since is negative, it gives only the present version.
func (c *Cache) Changes(layer *upstream.Layer, since int64) Changes {
	var parts []string
	for _, part := range layer.Default.Parts {
		parts = append(parts, part.Layer)
	}
	return c.rules.Changes(layer.FullName(), since, parts...)
}

// NextChange returns a channel that is closed when any layer may next have changed, by a purge
// here or at another proxy. Take it before calling Changes, so that none falls in between.
func (c *Cache) NextChange() <-chan struct{} { return c.rules.NextChange() }

// Footprint returns where a tile of any grid lies, widened by some pixels, as a range of web-mercator tiles at the level
// tile.MaxZoom. A Change with at most that padding can purge the tile only if it meets the range. Footprint
// reports false if the grid has no known place on the globe, so that any change may purge the tile.
func Footprint(grid *tile.Grid, at tile.Coord, padding uint16) (tile.Range, bool) {
	if !region.CanPlace(grid) {
		return tile.Range{}, false
	}
	all := region.TileRect(grid, at)
	for _, rect := range region.PaddedRects(grid, at, padding) {
		all = region.Rect{MinX: min(all.MinX, rect.MinX), MinY: min(all.MinY, rect.MinY), MaxX: max(all.MaxX, rect.MaxX), MaxY: max(all.MaxY, rect.MaxY)}
	}
	return tile.Range{MinX: all.MinX, MinY: all.MinY, EndX: all.MaxX + 1, EndY: all.MaxY + 1}, true
}

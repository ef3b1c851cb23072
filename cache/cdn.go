package cache

import (
	"foretile/cache/internal/region"
	"foretile/tile"
)

// CDNReport is the part of a PurgeAnswer that tells of the CDN. docs/edits/cdn.md explains its members.
type CDNReport struct {
	Purged      bool      `json:"purged"`
	PendingTags int       `json:"pending_tags"`
	Calls       []CDNCall `json:"calls"`
}

// CDNCall is one request to purge some tags.
type CDNCall struct {
	Tags   int    `json:"tags"`
	Status int    `json:"status,omitempty"`
	Error  string `json:"error,omitempty"`
}

// Footprint returns the web-mercator tiles of level tile.MaxZoom that a change must meet to purge a tile, if it has at
// most so many pixels of padding. It reports false if the tile has no known place, so that any change may purge it.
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

package ogc

import (
	"slices"

	"foretile/tile"
)

// An Offer is a grid, besides that of XYZ, in which the proxy's own routes can serve a layer.
type Offer struct {
	// Name is the origin's for the set, and Grid has the coordinate system that the origin states.
	Name string
	Grid *tile.Grid

	link *Link // nil for the tiles in degrees of a layer that only WMS offers
}

// Offers lists a layer's grids in the origin's order. Web-mercator sets of one tile size count as one.
func (x *Index) Offers(l *Entry) (offers []*Offer) {
	if len(l.Links) == 0 {
		if l.wms.degrees || l.wms.mercator == "" {
			offers = append(offers, &Offer{Name: worldDegrees.Name, Grid: worldDegrees.Grid})
		}
		return offers
	}
	// The plain name of web mercator always leads to the XYZ tiles, so another set of 256 px could have no name.
	mercatorSizes := []int{tile.WebMercator.TileSize}
	if xyz := l.mercatorLink(tile.WebMercator.TileSize); xyz != nil {
		mercatorSizes = append(mercatorSizes, xyz.Set.Grid.TileSize)
	}
	for _, link := range l.Links {
		grid := link.Set.Grid
		if !l.canDescribe(link) {
			continue
		}
		if grid.SameTiles(tile.WebMercator) {
			if slices.Contains(mercatorSizes, grid.TileSize) {
				continue
			}
			mercatorSizes = append(mercatorSizes, grid.TileSize)
			if whole := l.mercatorLink(grid.TileSize); whole.Set.Grid.TileSize == grid.TileSize {
				link = whole
			}
		}
		if grid.CRS == "" {
			stated := *grid
			stated.CRS = link.Set.crs.name()
			grid = &stated
		}
		offers = append(offers, &Offer{link.Set.Name, grid, link})
	}
	return offers
}

// canDescribe reports whether a tile.Grid can tell a client all that the origin's documents say of a link's tiles.
// Doubtful numbers in WMTS capabilities can be repeated, but those of a local TMS grid are our own estimate.
func (l *Entry) canDescribe(link *Link) bool {
	set := link.Set
	isWMTS := !link.ownRoute && l.usesWMTS(link)
	hasOtherSize := func(m matrix) bool { return m.id != "" && m.width != set.Grid.TileSize }
	return !link.Unlisted && (set.Grid.CRS != "" || isWMTS && set.crs.code != "") && !slices.ContainsFunc(set.matrices, hasOtherSize)
}

func (l *Entry) usesWMTS(link *Link) bool {
	return link.kvp != nil || slices.ContainsFunc(l.routes, func(r *route) bool { return r.wmts })
}

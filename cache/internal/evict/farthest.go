package evict

import (
	"math"

	"foretile/tile"
)

const (
	farthestSamples = 64
	// regionTiles is the side of a region, in tiles at the zoom being viewed.
	regionTiles = 8
)

// farthest evicts from the region farthest from the latest request, and the least
// recently used tile among equals (Wang, Wu and Chen, 2013).
type farthest struct {
	clockless
	tiles    dense[farthestTile]
	view     farthestTile
	requests uint64
	rand     random
}

type farthestTile struct {
	x, y    float64 // its centre, from 0 to 1 across the world
	regions float64 // across the world at its zoom
	used    uint64
}

func (p *farthest) Add(h Handle, key tile.Key, _, _ int64) {
	side := math.Ldexp(1, int(key.Z))
	p.tiles.add(h, farthestTile{(float64(key.X) + 0.5) / side, (float64(key.Y) + 0.5) / side, side / regionTiles, p.requests})
}

func (p *farthest) Touch(h Handle, _ uint64, _ int64) {
	p.requests++
	t := p.tiles.at(h)
	t.used = p.requests
	p.view = *t
}

func (p *farthest) Evict(int64) Handle {
	items, scale := p.tiles.items, p.view.regions
	viewX, viewY := math.Floor(p.view.x*scale), math.Floor(p.view.y*scale)
	worst, greatest := 0, -1.0
	for n := range min(farthestSamples, len(items)) {
		i := n
		if len(items) > farthestSamples {
			i = p.rand.below(len(items))
		}
		dx, dy := math.Floor(items[i].x*scale)-viewX, math.Floor(items[i].y*scale)-viewY
		if d := dx*dx + dy*dy; d > greatest || d == greatest && items[i].used < items[worst].used {
			worst, greatest = i, d
		}
	}
	return p.tiles.remove(worst)
}

func (p *farthest) Resize(Handle, int64) {}
func (p *farthest) Footprint() int64     { return p.tiles.footprint() }

package synthetic

import (
	"cmp"
	"math"
	"slices"
)

// A browser asks only for the visible tiles that it has not fetched before.
type browser struct {
	client        int
	width, height float64 // in tiles; a view w wide touches up to w+1 columns
	cached        map[signedTile]bool
}

// newBrowser picks a viewport that shows from about 4x3 to 8x5 tiles.
func newBrowser(w *world) *browser {
	screen := w.Float64()
	return &browser{w.newClient(), 3 + 4*screen, 2 + 2*screen, map[signedTile]bool{}}
}

// show returns the requests that are needed to draw v, centre first.
func (b *browser) show(v view) []request {
	var burst []request
	gapMS := 0.0
	for _, t := range b.missing(b.visible(v, 1), v.x/tileWidth(v.z), v.y/tileWidth(v.z)) {
		b.cached[t] = true
		burst = append(burst, request{t, gapMS})
		gapMS = burstGapMS
	}
	return burst
}

// A tileRange is a rectangle of tiles, its last row and column included.
type tileRange struct{ z, left, top, right, bottom int }

func (r tileRange) contains(t signedTile) bool {
	return t.z == r.z && t.x >= r.left && t.x <= r.right && t.y >= r.top && t.y <= r.bottom
}

// visible returns the tiles that v shows when they are drawn at scale times their size.
func (b *browser) visible(v view, scale float64) tileRange {
	cx, cy := v.x/tileWidth(v.z), v.y/tileWidth(v.z)
	dx, dy := b.width/scale/2, b.height/scale/2
	last := 1<<v.z - 1
	return tileRange{v.z, max(0, int(cx-dx)), max(0, int(cy-dy)), min(last, int(cx+dx)), min(last, int(cy+dy))}
}

// missing returns the tiles of r that are not cached, nearest to (cx, cy) first.
func (b *browser) missing(r tileRange, cx, cy float64) []signedTile {
	var tiles []signedTile
	for y := r.top; y <= r.bottom; y++ {
		for x := r.left; x <= r.right; x++ {
			if t := (signedTile{r.z, x, y}); !b.cached[t] {
				tiles = append(tiles, t)
			}
		}
	}
	distance := func(t signedTile) float64 { return math.Hypot(float64(t.x)+0.5-cx, float64(t.y)+0.5-cy) }
	slices.SortStableFunc(tiles, func(s, t signedTile) int { return cmp.Compare(distance(s), distance(t)) })
	return tiles
}

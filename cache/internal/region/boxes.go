package region

import (
	"math/bits"
	"slices"

	"foretile/internal/boxes"
	"foretile/tile"
)

const (
	// MaxBoxes is the most that a region made by OfBoxes has.
	MaxBoxes = 512
	// finestBoxSquares is the level of the smallest squares that stand for a box. They are at most 40 m wide.
	finestBoxSquares = 20
)

// OfBoxes returns the union of boxes in degrees. Past MaxBoxes, the closest are joined.
func OfBoxes(all []tile.Box) *Region {
	var parts []tile.Box
	for _, box := range all {
		parts = slices.AppendSeq(parts, sides(box))
	}
	return &Region{boxes: boxes.Reduce(parts, MaxBoxes)}
}

// HasBoxes reports a region that OfBoxes made, and that is not empty.
func (r *Region) HasBoxes() bool { return r != nil && len(r.boxes) > 0 }

// appendSquaresOfBox appends at most five squares each way, which together hold a box.
func appendSquaresOfBox(squares []tile.Coord, box tile.Box) []tile.Coord {
	rect := RectOf(shrink(box)) // so that a box copied from a tile's edges stays within that tile
	if box.East-box.West <= 4*tolerance || box.North-box.South <= 4*tolerance {
		rect = RectOf(box).Grown()
	}
	span := max(rect.MaxX-rect.MinX, rect.MaxY-rect.MinY)
	return slices.AppendSeq(squares, rect.squaresAt(min(tile.MaxZoom-bits.Len32(span)+2, finestBoxSquares)))
}

package ogc

import "foretile/tile"

// Intersect returns the tiles that are in both limits.
func Intersect(a, b tile.Limits) tile.Limits {
	both := make(tile.Limits, min(len(a), len(b)))
	for z := range both {
		block, other := a[z], b[z]
		if block.WrapEndX != 0 {
			block, other = other, block
		}
		both[z] = overlap(block, other)
		if block.WrapEndX != 0 && both[z].WrapEndX == 0 && both[z] != (tile.Range{}) {
			both[z].WrapEndX = min(block.WrapEndX, other.WrapEndX)
		}
	}
	return both
}

// overlap returns the part of r that lies in block. r may cross the antimeridian, but block must not.
func overlap(block, r tile.Range) tile.Range {
	var parts []tile.Range
	for b := range r.Blocks() {
		part := tile.Range{MinX: max(block.MinX, b.MinX), MinY: max(block.MinY, b.MinY), EndX: min(block.EndX, b.EndX), EndY: min(block.EndY, b.EndY)}
		if part.MinX < part.EndX && part.MinY < part.EndY {
			parts = append(parts, part)
		}
	}
	switch {
	case len(parts) == 0:
		return tile.Range{}
	case len(parts) == 1:
		return parts[0]
	case parts[0].MinX == 0:
		parts[1].WrapEndX = parts[0].EndX
	default: // a Range cannot have a gap that starts elsewhere
		parts[1].MinX = parts[0].MinX
	}
	return parts[1]
}

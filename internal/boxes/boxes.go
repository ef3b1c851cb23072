// Package boxes replaces many rectangles with a few that hold them all.
package boxes

import (
	"cmp"
	"slices"
)

// Box is any type with the fields of tile.Box. None may cross the antimeridian.
type Box interface {
	~struct{ West, South, East, North float64 }
}

type sides struct{ West, South, East, North float64 }

// Union returns the box round two boxes.
func Union[B Box](first, second B) B {
	a, b := sides(first), sides(second)
	return B{min(a.West, b.West), min(a.South, b.South), max(a.East, b.East), max(a.North, b.North)}
}

// Reduce returns at most limit boxes that hold all the given ones. Equal boxes become one. If that is
// not enough, those whose centres are closest are joined. limit must be at least 1.
func Reduce[B Box](all []B, limit int) []B {
	sorted := inZOrder(all)
	// Two neighbours in Z order are further apart, as a rule, the higher the first bit in which their positions differ.
	gapBefore := func(i int) uint64 { return sorted[i].position ^ sorted[i-1].position }
	var cuts []int
	for i := 1; i < len(sorted); i++ {
		if sorted[i].box != sorted[i-1].box {
			cuts = append(cuts, i)
		}
	}
	if len(cuts) >= limit {
		slices.SortFunc(cuts, func(a, b int) int { return cmp.Compare(gapBefore(b), gapBefore(a)) })
		cuts = cuts[:limit-1]
		slices.Sort(cuts)
	}
	var reduced []B
	for i, next := range sorted {
		if _, isCut := slices.BinarySearch(cuts, i); isCut || i == 0 {
			reduced = append(reduced, next.box)
		} else {
			reduced[len(reduced)-1] = Union(reduced[len(reduced)-1], next.box)
		}
	}
	return reduced
}

type placed[B Box] struct {
	box      B
	position uint64
}

// inZOrder sorts boxes by where their centres lie in the square round them all.
func inZOrder[B Box](all []B) []placed[B] {
	if len(all) == 0 {
		return nil
	}
	bounds := all[0]
	for _, box := range all {
		bounds = Union(bounds, box)
	}
	whole := sides(bounds)
	side := cmp.Or(max(whole.East-whole.West, whole.North-whole.South), 1)
	step := func(from, to, origin float64) uint32 { return uint32(((from+to)/2 - origin) / side * (1 << 31)) }
	sorted := make([]placed[B], len(all))
	for i, box := range all {
		b := sides(box)
		sorted[i] = placed[B]{box, ZOrder(step(b.West, b.East, whole.West), step(b.South, b.North, whole.South))}
	}
	slices.SortFunc(sorted, func(a, b placed[B]) int { return cmp.Compare(a.position, b.position) })
	return sorted
}

// ZOrder interleaves the bits of x and y, giving the Morton code.
func ZOrder(x, y uint32) uint64 { return spread(x) | spread(y)<<1 }

func spread(n uint32) uint64 {
	v := uint64(n)
	v = (v | v<<16) & 0x0000ffff0000ffff
	v = (v | v<<8) & 0x00ff00ff00ff00ff
	v = (v | v<<4) & 0x0f0f0f0f0f0f0f0f
	v = (v | v<<2) & 0x3333333333333333
	return (v | v<<1) & 0x5555555555555555
}

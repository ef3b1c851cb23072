package region

import (
	"math/bits"
	"slices"
	"sort"

	"foretile/internal/boxes"
	"foretile/tile"
)

// cell is a web-mercator tile as one number: its Z-order position, a 1, and two
// zeros for each level below it. A tile's descendants are then the numbers
// from first to last, so that one binary search finds parents and children alike.
type cell uint64

const rootCell cell = 1 << (2 * tile.MaxZoom)

func cellOf(c tile.Coord) cell {
	return cell(boxes.ZOrder(c.X, c.Y)<<1|1) << (2 * (tile.MaxZoom - c.Z))
}

// radius is how far the numbers of its descendants reach on each side of a cell.
func (c cell) radius() cell { return c&-c - 1 }
func (c cell) first() cell  { return c - c.radius() }
func (c cell) last() cell   { return c + c.radius() }

func (c cell) valid() bool {
	return c > 0 && c < 2*rootCell && bits.TrailingZeros64(uint64(c))%2 == 0
}

func (c cell) coord() tile.Coord {
	below := bits.TrailingZeros64(uint64(c))
	position := uint64(c) >> (below + 1)
	return tile.Coord{X: compact(position), Y: compact(position >> 1), Z: uint8(tile.MaxZoom - below/2)}
}

// rect returns the deepest level's tiles under the cell.
func (c cell) rect() Rect { return TileRect(tile.WebMercator, c.coord()) }

func compact(v uint64) uint32 {
	v &= 0x5555555555555555
	v = (v | v>>1) & 0x3333333333333333
	v = (v | v>>2) & 0x0f0f0f0f0f0f0f0f
	v = (v | v>>4) & 0x00ff00ff00ff00ff
	v = (v | v>>8) & 0x0000ffff0000ffff
	return uint32(v | v>>16)
}

// cells is sorted, and no cell of it holds another.
type cells []cell

func newCells(tiles []tile.Coord) cells {
	all := make(cells, len(tiles))
	for i, c := range tiles {
		all[i] = cellOf(c)
	}
	slices.Sort(all)
	kept := all[:0]
	for _, c := range all {
		if len(kept) > 0 && kept[len(kept)-1].last() >= c {
			continue
		}
		for len(kept) > 0 && kept[len(kept)-1] >= c.first() {
			kept = kept[:len(kept)-1]
		}
		kept = append(kept, c)
	}
	return slices.Clone(kept)
}

func (list cells) relateCell(c cell) relation {
	i := sort.Search(len(list), func(i int) bool { return list[i].last() >= c.first() })
	switch {
	case i == len(list) || list[i].first() > c.last():
		return outside
	case list[i].radius() >= c.radius():
		return inside
	}
	return partly
}

func (list cells) relateBox(degrees tile.Box) relation {
	if degrees.South >= tile.MaxLatitude || degrees.North <= -tile.MaxLatitude || degrees.West >= 180 {
		return outside
	}
	found := list.relateRect(rootCell, RectOf(degrees))
	if degrees.North > tile.MaxLatitude || degrees.South < -tile.MaxLatitude || degrees.East > 180 {
		return min(found, partly)
	}
	return found
}

// relateRect searches a list that lies within parent.
func (list cells) relateRect(parent cell, rect Rect) relation {
	if len(list) == 0 {
		return outside
	}
	if len(list) == 1 {
		parent = list[0]
	}
	switch whole := parent.rect(); {
	case !whole.Meets(rect):
		return outside
	case len(list) == 1 && whole.Holds(rect):
		return inside
	case len(list) == 1 || rect.Holds(whole):
		return partly
	}
	step := (parent.radius() + 1) / 2
	for child := parent.first() - 1 + step/2; child < parent.last()+1; child += step {
		end, _ := slices.BinarySearch(list, child.last()+1)
		if found := list[:end].relateRect(child, rect); found != outside {
			return found
		}
		list = list[end:]
	}
	return outside
}

// outline returns a box round the cells of each tile of the deepest level that gives at most limit boxes.
func (list cells) outline(limit int) []tile.Box {
	var splits [tile.MaxZoom + 2]int // how many neighbours in the list first lie in different tiles at each level
	for i := 1; i < len(list); i++ {
		splits[splitLevel(list[i-1], list[i])]++
	}
	level := 0
	for groups := 1; level <= tile.MaxZoom && groups+splits[level+1] <= limit; level++ {
		groups += splits[level+1]
	}
	var outline []tile.Box
	for i := 0; i < len(list); {
		rect := list[i].rect()
		for i++; i < len(list) && splitLevel(list[i-1], list[i]) > level; i++ {
			rect = rect.union(list[i].rect())
		}
		outline = append(outline, rect.degrees())
	}
	return outline
}

// splitLevel returns the first level at which two different cells lie in different tiles.
func splitLevel(a, b cell) int { return tile.MaxZoom - (bits.Len64(uint64(a^b))-2)/2 }

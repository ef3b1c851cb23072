package area

import (
	"cmp"
	"math/bits"
	"slices"

	"foretile/tile"
)

const edgesPerLeaf = 8

type point struct{ lon, lat float64 }

// figure is a polygon's closed rings or, if it is not filled, one line or point.
type figure struct {
	paths  [][]point
	filled bool
}

func (f figure) bounds() tile.Box {
	box := edge{from: f.paths[0][0], to: f.paths[0][0]}.bounds()
	for _, path := range f.paths {
		for _, p := range path {
			box = union(box, edge{from: p, to: p}.bounds())
		}
	}
	return box
}

type edge struct {
	from, to point
	figure   int32
	filled   bool
}

func (e edge) bounds() tile.Box {
	return tile.Box{
		West: min(e.from.lon, e.to.lon), South: min(e.from.lat, e.to.lat),
		East: max(e.from.lon, e.to.lon), North: max(e.from.lat, e.to.lat),
	}
}

// crosses reports whether any of the edge lies in a box.
func (e edge) crosses(box tile.Box) bool {
	if !meets(e.bounds(), box) {
		return false
	}
	// The edge's line misses the box only if all four corners are on one side of it.
	dx, dy := e.to.lon-e.from.lon, e.to.lat-e.from.lat
	south, north := dx*(box.South-e.from.lat), dx*(box.North-e.from.lat)
	west, east := dy*(box.West-e.from.lon), dy*(box.East-e.from.lon)
	return min(south, north) <= max(west, east) && max(south, north) >= min(west, east)
}

// shapes holds figures with a tree of boxes over their edges, so that a test
// looks at the few edges near a tile.
type shapes struct {
	figures []figure
	edges   []edge
	// tree is a heap: node n has the children 2n and 2n+1, and its second half is the leaves.
	tree []tile.Box
}

func newShapes(figures []figure) *shapes {
	// Neighbours in the tree should be neighbours on the map.
	position := func(f figure) uint64 {
		p := f.paths[0][0]
		return zOrder(uint32((p.lon+181)*1e6), uint32((p.lat+91)*1e6))
	}
	slices.SortStableFunc(figures, func(a, b figure) int { return cmp.Compare(position(a), position(b)) })
	s := &shapes{figures: figures}
	for i, f := range figures {
		for _, path := range f.paths {
			for j := min(1, len(path)-1); j < len(path); j++ {
				s.edges = append(s.edges, edge{path[max(j-1, 0)], path[j], int32(i), f.filled})
			}
		}
	}
	leaves := 1 << bits.Len(uint((len(s.edges)-1)/edgesPerLeaf))
	s.tree = slices.Repeat([]tile.Box{{West: 360, South: 360, East: -360, North: -360}}, 2*leaves)
	for i, e := range s.edges {
		leaf := &s.tree[leaves+i/edgesPerLeaf]
		*leaf = union(*leaf, e.bounds())
	}
	for n := leaves - 1; n > 0; n-- {
		s.tree[n] = union(s.tree[2*n], s.tree[2*n+1])
	}
	return s
}

func (s *shapes) size() int {
	if s == nil {
		return 0
	}
	return 64*len(s.figures) + 56*len(s.edges) + 32*len(s.tree)
}

// search visits, in order, the edges near a box until found accepts one.
func (s *shapes) search(node int, box tile.Box, found func(*edge) bool) bool {
	if !meets(s.tree[node], box) {
		return false
	}
	leaves := len(s.tree) / 2
	if node < leaves {
		return s.search(2*node, box, found) || s.search(2*node+1, box, found)
	}
	first := (node - leaves) * edgesPerLeaf
	for i := first; i < min(first+edgesPerLeaf, len(s.edges)); i++ {
		if found(&s.edges[i]) {
			return true
		}
	}
	return false
}

func (s *shapes) relate(w window) relation {
	crossed := s.search(1, w.whole, func(e *edge) bool {
		if e.filled {
			return e.crosses(w.core)
		}
		return e.crosses(w.whole)
	})
	switch {
	case crossed:
		return partly
	case s.fill(point{(w.core.West + w.core.East) / 2, (w.core.South + w.core.North) / 2}):
		return inside
	}
	return outside
}

// fill reports whether a ray due east from p crosses some polygon's rings an odd number of times.
func (s *shapes) fill(p point) bool {
	if p.lon < s.tree[1].West {
		return false
	}
	polygon, odd := int32(-1), false
	s.search(1, tile.Box{West: p.lon, South: p.lat, East: 360, North: p.lat}, func(e *edge) bool {
		if e.figure != polygon && odd {
			return true
		}
		polygon = e.figure
		if e.filled && (e.from.lat > p.lat) != (e.to.lat > p.lat) &&
			p.lon < e.from.lon+(p.lat-e.from.lat)/(e.to.lat-e.from.lat)*(e.to.lon-e.from.lon) {
			odd = !odd
		}
		return false
	})
	return odd
}

func (s *shapes) outline(limit int) []tile.Box {
	if s == nil {
		return nil
	}
	var boxes []tile.Box
	for group := range slices.Chunk(s.figures, (len(s.figures)+limit-1)/limit) {
		box := group[0].bounds()
		for _, f := range group[1:] {
			box = union(box, f.bounds())
		}
		boxes = append(boxes, box)
	}
	return boxes
}

package region

import (
	"cmp"
	"math/bits"
	"slices"

	"foretile/internal/boxes"
	"foretile/internal/geometry"
	"foretile/tile"
)

const edgesPerLeaf = 8

// noBox holds nothing, and changes nothing in a union.
var noBox = tile.Box{West: 360, South: 360, East: -360, North: -360}

type edge struct {
	from, to geometry.Point
	shape    int32 // its index in shapeIndex.shapes
	inRing   bool  // of a polygon, and not of a line
}

func (e edge) bounds() tile.Box {
	return tile.Box{
		West: min(e.from.Lon, e.to.Lon), South: min(e.from.Lat, e.to.Lat),
		East: max(e.from.Lon, e.to.Lon), North: max(e.from.Lat, e.to.Lat),
	}
}

// crosses reports whether any of the edge lies in a box.
func (e edge) crosses(box tile.Box) bool {
	if !meets(e.bounds(), box) {
		return false
	}
	// The edge's line misses the box only if all four corners are on one side of it.
	dx, dy := e.to.Lon-e.from.Lon, e.to.Lat-e.from.Lat
	south, north := dx*(box.South-e.from.Lat), dx*(box.North-e.from.Lat)
	west, east := dy*(box.West-e.from.Lon), dy*(box.East-e.from.Lon)
	return min(south, north) <= max(west, east) && max(south, north) >= min(west, east)
}

// shapeIndex holds shapes with a tree of boxes over their edges, so that a test
// looks at the few edges near a tile.
type shapeIndex struct {
	shapes []geometry.Shape
	edges  []edge
	// tree is a heap: node n has the children 2n and 2n+1, and its second half is the leaves.
	tree []tile.Box
}

func newShapeIndex(shapes []geometry.Shape) *shapeIndex {
	// Neighbours in the tree should be neighbours on the map.
	position := func(shape geometry.Shape) uint64 {
		p := shape.Paths[0][0]
		return boxes.ZOrder(uint32((p.Lon+181)*1e6), uint32((p.Lat+91)*1e6))
	}
	slices.SortStableFunc(shapes, func(a, b geometry.Shape) int { return cmp.Compare(position(a), position(b)) })
	s := &shapeIndex{shapes: shapes}
	for i, shape := range shapes {
		for _, path := range shape.Paths {
			for j := min(1, len(path)-1); j < len(path); j++ {
				s.edges = append(s.edges, edge{path[max(j-1, 0)], path[j], int32(i), shape.Polygon})
			}
		}
	}
	leaves := 1 << bits.Len(uint((len(s.edges)-1)/edgesPerLeaf))
	s.tree = slices.Repeat([]tile.Box{noBox}, 2*leaves)
	for i, e := range s.edges {
		leaf := &s.tree[leaves+i/edgesPerLeaf]
		*leaf = boxes.Union(*leaf, e.bounds())
	}
	for n := leaves - 1; n > 0; n-- {
		s.tree[n] = boxes.Union(s.tree[2*n], s.tree[2*n+1])
	}
	return s
}

func (s *shapeIndex) size() int {
	if s == nil {
		return 0
	}
	return 64*len(s.shapes) + 56*len(s.edges) + 32*len(s.tree)
}

// search visits, in order, the edges near a box until found accepts one.
func (s *shapeIndex) search(node int, box tile.Box, found func(*edge) bool) bool {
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

func (s *shapeIndex) relate(w window) relation {
	crossed := s.search(1, w.whole, func(e *edge) bool {
		if e.inRing {
			return e.crosses(w.core)
		}
		return e.crosses(w.whole)
	})
	switch {
	case crossed:
		return partly
	case s.covers(geometry.Point{Lon: (w.core.West + w.core.East) / 2, Lat: (w.core.South + w.core.North) / 2}):
		return inside
	}
	return outside
}

// covers reports whether p lies in a polygon: whether a ray due east from it crosses
// that polygon's rings an odd number of times.
func (s *shapeIndex) covers(p geometry.Point) bool {
	if p.Lon < s.tree[1].West {
		return false
	}
	polygon, odd := int32(-1), false
	s.search(1, tile.Box{West: p.Lon, South: p.Lat, East: 360, North: p.Lat}, func(e *edge) bool {
		if e.shape != polygon && odd {
			return true
		}
		polygon = e.shape
		if e.inRing && (e.from.Lat > p.Lat) != (e.to.Lat > p.Lat) &&
			p.Lon < e.from.Lon+(p.Lat-e.from.Lat)/(e.to.Lat-e.from.Lat)*(e.to.Lon-e.from.Lon) {
			odd = !odd
		}
		return false
	})
	return odd
}

// outline returns at most limit boxes, each round a group of neighbouring shapes.
func (s *shapeIndex) outline(limit int) []tile.Box {
	if s == nil {
		return nil
	}
	var outline []tile.Box
	for group := range slices.Chunk(s.shapes, (len(s.shapes)+limit-1)/limit) {
		box := noBox
		for _, shape := range group {
			for _, p := range slices.Concat(shape.Paths...) {
				box = boxes.Union(box, tile.Box{West: p.Lon, South: p.Lat, East: p.Lon, North: p.Lat})
			}
		}
		outline = append(outline, box)
	}
	return outline
}

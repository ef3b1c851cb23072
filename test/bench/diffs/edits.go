package main

import (
	"iter"
	"math"
	"math/rand/v2"

	"foretile/tile"
)

const (
	zoom         = 16
	side         = 1 << zoom
	tilesPerList = 300
	farKm        = 10
	equatorKm    = 2 * tile.HalfWorld / 1000
)

// A pattern draws the place of an edit. spread widens it, for tiles that are to lie around the edits.
type pattern func(random *rand.Rand, spread float64) tile.Coord

// everywhere is the worst case: the lists have nothing in common, and leave little that is far from them.
func everywhere(random *rand.Rand, _ float64) tile.Coord {
	return tile.Coord{Z: zoom, X: random.Uint32N(side), Y: random.Uint32N(side)}
}

// inTowns scatters edits for some kilometres round 20,000 places between 66° north and 41° south, a few of which get many.
func inTowns(random *rand.Rand, spread float64) tile.Coord {
	town := rand.New(rand.NewPCG(uint64(20_000*math.Pow(random.Float64(), 2)), 0))
	x, y := town.Float64()*side, (0.25+0.375*town.Float64())*side
	radius := (2 + 12*town.Float64()) * spread // in tiles
	return tile.Coord{Z: zoom, X: uint32(x+side+radius*random.NormFloat64()) % side, Y: uint32(y + radius*random.NormFloat64())}
}

// lists yields the same lists every time.
func (draw pattern) lists(count int) iter.Seq2[int, []tile.Coord] {
	return func(yield func(int, []tile.Coord) bool) {
		random := rand.New(rand.NewPCG(1, 1))
		for i := range count {
			list := make([]tile.Coord, tilesPerList)
			for j := range list {
				list[j] = draw(random, 1)
			}
			if !yield(i, list) {
				return
			}
		}
	}
}

// probes are the tiles that are cached before the first list, and looked at later.
type probes struct {
	listed   []tile.Coord // in the first days' lists
	unlisted []tile.Coord // each next to one of those, but in none of the first days' lists
	far      []tile.Coord // at least farKm from every tile of every list
}

func (draw pattern) probes(each, firstLists, allLists int) (found probes) {
	listed := map[tile.Coord]bool{}
	var neighbours []tile.Coord
	for _, list := range draw.lists(firstLists) {
		if !listed[list[0]] {
			found.listed = append(found.listed, list[0])
		}
		for _, c := range list {
			listed[c] = true
		}
		neighbours = append(neighbours, tile.Coord{Z: zoom, X: list[0].X ^ 1, Y: list[0].Y}, tile.Coord{Z: zoom, X: list[1].X, Y: list[1].Y ^ 1})
	}
	for _, c := range neighbours {
		if !listed[c] && len(found.unlisted) < each {
			found.unlisted, listed[c] = append(found.unlisted, c), true
		}
	}
	found.far = draw.farTiles(each, allLists)
	return found
}

func (draw pattern) farTiles(count, lists int) (far []tile.Coord) {
	type candidate struct {
		tile.Coord
		reach float64 // farKm, in tiles
		near  bool
	}
	// Each candidate is filed under every cell of 64 by 64 tiles in which an edit could be near it.
	const cell = 64
	var candidates []*candidate
	cells, random := map[[2]int][]*candidate{}, rand.New(rand.NewPCG(2, 2))
	for range 60 * count {
		c := &candidate{Coord: draw(random, 5)}
		_, lat := tile.WebMercator.Unproject(0, tile.WebMercator.Extent(c.Coord).North)
		c.reach = farKm / (equatorKm / side * math.Cos(lat*math.Pi/180))
		candidates = append(candidates, c)
		for x := int(float64(c.X)-c.reach) / cell; x <= int(float64(c.X)+c.reach)/cell; x++ {
			for y := int(float64(c.Y)-c.reach) / cell; y <= int(float64(c.Y)+c.reach)/cell; y++ {
				cells[[2]int{x, y}] = append(cells[[2]int{x, y}], c)
			}
		}
	}
	for _, list := range draw.lists(lists) {
		for _, edit := range list {
			for _, c := range cells[[2]int{int(edit.X / cell), int(edit.Y / cell)}] {
				c.near = c.near || math.Hypot(float64(c.X)-float64(edit.X), float64(c.Y)-float64(edit.Y)) < c.reach
			}
		}
	}
	for _, c := range candidates {
		if !c.near && len(far) < count {
			far = append(far, c.Coord)
		}
	}
	return far
}

package region

import "foretile/tile"

// A square is a web-mercator tile that stands for a place. Those of the top and bottom rows
// reach to the pole, so that squares can hold any region.

const (
	// Squares follows a box or shapes down to this level, or until it has too many.
	finestSquares = 16
	fewestSquares = 64
	mostSquares   = 4096
)

func degreesOfSquare(square tile.Coord) tile.Box {
	box := degreesOf(tile.WebMercator, square, 1)
	if square.Y == 0 {
		box.North = 90
	}
	if square.Y == 1<<square.Z-1 {
		box.South = -90
	}
	return box
}

// SquareOverlaps reports whether a tile shows any of a square. The grid must be one that CanPlace.
func SquareOverlaps(square tile.Coord, grid *tile.Grid, c tile.Coord) bool {
	box := degreesOfSquare(square)
	return (&Region{box: &box}).Overlaps(grid, c)
}

// Quarters returns the four squares that make up one.
func Quarters(square tile.Coord) [4]tile.Coord {
	x, y, z := 2*square.X, 2*square.Y, square.Z+1
	return [...]tile.Coord{{X: x, Y: y, Z: z}, {X: x + 1, Y: y, Z: z}, {X: x, Y: y + 1, Z: z}, {X: x + 1, Y: y + 1, Z: z}}
}

// IsList reports whether the region is only listed tiles, so that its Squares hold nothing more than it does.
func (r *Region) IsList() bool { return r != nil && r.box == nil && r.shapes == nil && r.boxes == nil }

// Squares returns squares that together hold the region: its listed tiles, and a cover of its boxes and shapes.
func (r *Region) Squares() []tile.Coord {
	border := []tile.Coord{{}}
	if r == nil {
		return border
	}
	var squares []tile.Coord
	for _, c := range r.cells {
		squares = append(squares, c.coord())
	}
	for _, box := range r.boxes {
		squares = appendSquaresOfBox(squares, box)
	}
	limit := len(squares) + fewestSquares
	if r.shapes != nil {
		limit += min(4*len(r.shapes.edges), mostSquares)
	}
	drawn := &Region{box: r.box, shapes: r.shapes}
	for range finestSquares {
		var within, crossed []tile.Coord
		for _, square := range border {
			for _, quarter := range Quarters(square) {
				box := degreesOfSquare(quarter)
				switch drawn.relateWindow(window{box, box}) {
				case inside:
					within = append(within, quarter)
				case partly:
					crossed = append(crossed, quarter)
				case outside:
				}
			}
		}
		if len(squares)+len(within)+len(crossed) > limit {
			break
		}
		squares, border = append(squares, within...), crossed
	}
	return append(squares, border...)
}

package ogc

import (
	"math"
	"strconv"
	"strings"

	"foretile/tile"
)

// numbers reads exactly count finite numbers, or returns nil.
func numbers(count int, texts ...text) (values []float64) {
	for _, t := range texts {
		for field := range strings.FieldsFuncSeq(string(t), func(r rune) bool { return r == ',' || r <= ' ' }) {
			value, err := strconv.ParseFloat(field, 64)
			if err != nil || math.IsNaN(value) || math.Abs(value) > 1e15 {
				return nil
			}
			values = append(values, value)
		}
	}
	if len(values) != count {
		return nil
	}
	return values
}

func toCount(value float64) uint32 { return uint32(min(max(value, 0), math.MaxUint32)) }

// degreesBox takes west, south, east and north. It returns the whole world for numbers that are not a box in degrees.
func degreesBox(edges []float64) tile.Box {
	if len(edges) != 4 {
		return tile.World
	}
	west, south, east, north := edges[0], edges[1], edges[2], edges[3]
	isEmpty := south >= north || west == east
	if isEmpty || math.Abs(west) > 361 || math.Abs(east) > 361 || south < -181 || north > 181 {
		return tile.World
	}
	if west < -181 || east > 181 {
		west, east = -180, 180
	}
	return tile.Box{West: max(west, -180), South: max(south, -90), East: min(east, 180), North: min(north, 90)}
}

// tilesAcross does not count a tile that only a rounded resolution would add.
func tilesAcross(extent, span float64) uint32 {
	tiles := extent / span
	if power := math.Exp2(math.Round(math.Log2(tiles))); math.Abs(tiles-power) < 1e-6*power {
		tiles = power
	}
	return max(toCount(math.Ceil(tiles-1e-3)), 1)
}

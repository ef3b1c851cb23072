package matrixset

import (
	_ "embed"
	"slices"
	"strconv"
	"strings"

	"foretile/tile"
)

//go:embed epsg.txt
var epsgTable string

// HasKnownUnits reports whether the grid's numbers are surely in the order and the units that its CRS has. A grid
// that was read from a server's document is taken to be east first and in metres, unless its CRS IsKnown.
func HasKnownUnits(g *tile.Grid) bool {
	return g.CRS.IsKnown() || g.Axes != nil || g.CRS.EPSG() != 0 && axesOf(g.CRS) == tile.Axes{MetresPerUnit: 1}
}

// axesOf looks a system up in the whole EPSG register. One that is not there is taken to be east first, in metres.
func axesOf(system tile.CRS) tile.Axes {
	axes, code := tile.Axes{MetresPerUnit: 1}, system.EPSG()
	holdsCode := func(span string) bool {
		first, last, isSpan := strings.Cut(span, "-")
		from, _ := strconv.Atoi(first)
		to, _ := strconv.Atoi(last)
		return code == from || isSpan && code > from && code <= to
	}
	for line := range strings.Lines(epsgTable) {
		switch words := strings.Fields(line); {
		case words[0] == "#" || !slices.ContainsFunc(words[1:], holdsCode):
		case words[0] == "north-first":
			axes.NorthFirst = true
		default:
			axes.MetresPerUnit, _ = strconv.ParseFloat(words[0], 64)
		}
	}
	return axes
}

func inDegrees(a tile.Axes) bool { return a.MetresPerUnit > tile.MetresPerDegree/2 }

// setAxes notes what the grid's CRS does not say by itself.
func setAxes(g *tile.Grid, axes tile.Axes) {
	if !g.CRS.IsKnown() {
		g.Axes = &axes
	}
}

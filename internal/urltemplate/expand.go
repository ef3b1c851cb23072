package urltemplate

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"foretile/tile"
)

// Expand returns the URL of one tile.
func (t *Template) Expand(c tile.Coord, v Values) string { return t.ExpandBox(c, nil, v) }

// ExpandBox is Expand with another box, in the grid's units, in place of the tile's. nil stands for the tile's own.
func (t *Template) ExpandBox(c tile.Coord, box *tile.Box, v Values) string {
	v.Grid, v.box = cmp.Or(v.Grid, tile.WebMercator), box
	level, rows := strconv.Itoa(int(c.Z)), v.Grid.Levels[c.Z].Rows
	if v.Level != nil {
		level, rows = v.Level(c.Z)
	}
	return t.pattern.Fill(func(written string) string { return t.fields[written].value(c, level, rows, &v) })
}

func (p placeholder) value(c tile.Coord, level string, rows uint32, v *Values) string {
	x, y, lastRow := int64(c.X), int64(c.Y), int64(rows)-1
	number := func(n int64) string { return strconv.FormatInt(n, 10) }
	switch p.name {
	case "z":
		return p.level(level)
	case "x":
		return number(x)
	case "-x":
		return number(int64(v.Grid.Levels[c.Z].Cols) - 1 - x)
	case "y", "-y", "tilerow":
		if p.name == "-y" || p.name == "tilerow" && v.BottomUp {
			return number(lastRow - y)
		}
		return number(y)
	case "!y": // Yahoo's rows count north from the equator
		return number(int64(rows)/2 - 1 - y)
	case "quadkey":
		return quadkey(c)
	case "prefix":
		return fmt.Sprintf("%x%x", x%16, y%16)
	case "s":
		return pick(v.Subdomains, x+y)
	case "choice":
		return pick(p.choices, x+y)
	case "r":
		if v.Retina {
			return "@2x"
		}
		return ""
	case "usage": // QGIS says whether it draws on screen or exports
		return "view"
	case "size":
		return strconv.Itoa(v.Grid.TileSize)
	case "proj":
		return string(v.Grid.CRS)
	case "wkid":
		_, code, _ := strings.Cut(string(v.Grid.CRS), ":")
		return code
	}
	if v.box != nil {
		return p.edges(v.Grid, *v.box, v.NorthFirst)
	}
	return p.edges(v.Grid, v.Grid.Extent(c), v.NorthFirst)
}

// level does the sum of a placeholder such as {zoom+1}.
func (p placeholder) level(name string) string {
	if p.sign == 0 {
		return name
	}
	z, _ := strconv.Atoi(name)
	return strconv.Itoa(p.add + p.sign*z)
}

// edges is the value of {bbox}, or of one of its edges.
func (p placeholder) edges(grid *tile.Grid, box tile.Box, northFirst bool) string {
	edge, inDegrees := strings.CutSuffix(p.name, "degrees")
	if inDegrees {
		box.West, box.South = grid.Unproject(box.West, box.South)
		box.East, box.North = grid.Unproject(box.East, box.North)
	}
	number := func(edge float64) string { return strconv.FormatFloat(edge, 'f', -1, 64) }
	switch edge {
	case "west":
		return number(box.West)
	case "south":
		return number(box.South)
	case "east":
		return number(box.East)
	case "north":
		return number(box.North)
	}
	if northFirst {
		box = tile.Box{West: box.South, South: box.West, East: box.North, North: box.East}
	}
	return number(box.West) + "," + number(box.South) + "," + number(box.East) + "," + number(box.North)
}

func pick(choices []string, n int64) string {
	if len(choices) == 0 {
		return ""
	}
	return choices[n%int64(len(choices))]
}

// quadkey has a digit for each level, coarsest first: 1 for the east half, plus 2 for the south.
func quadkey(c tile.Coord) string {
	digits := make([]byte, c.Z)
	for i := range digits {
		bit := len(digits) - 1 - i
		east, south := (c.X>>bit)&1, (c.Y>>bit)&1
		digits[i] = byte('0' + east + 2*south)
	}
	return string(digits)
}

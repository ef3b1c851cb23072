package demo

import (
	"fmt"
	"image"
	"image/color"
	"math"

	"github.com/paulmach/orb"

	"foretile/tile"
)

var (
	shoreInk    = color.NRGBA{104, 152, 186, 190}
	riverInk    = color.NRGBA{140, 186, 218, 255}
	borderInk   = color.NRGBA{140, 120, 140, 150}
	nameInk     = color.NRGBA{72, 76, 92, 255}
	positionInk = color.NRGBA{88, 112, 132, 255}
)

// draw renders a rectangle of tiles, given row by row, as one picture. All that it draws has a
// fixed place in the world, so a name that two blocks share is whole when they are joined.
func (a *atlas) draw(tiles ...tile.Coord) *image.RGBA {
	first := tiles[0]
	c := newCanvas(first, tiles[len(tiles)-1])
	z := float64(first.Z)
	coasts, lakes := c.nearby(a.land, 0.24), c.nearby(a.lakes, 0.24)
	c.paintGround(c.cover(coasts), c.cover(lakes))
	if first.Z >= 3 {
		c.stroke(c.nearby(a.rivers, 0.3), min(z/5, 3), riverInk)
	}
	c.stroke(append(coasts, lakes...), min(0.4+z/12, 1.2), shoreInk)
	c.stroke(c.nearby(a.borders, 0), min(0.4+z/7, 2), borderInk)
	for _, country := range a.lettering.shown[min(first.Z, lastLabelZoom)] {
		x, y := c.pixel(project(country.Lon, country.Lat))
		a.lettering.write(c, country.Name, x, y, nameInk)
	}
	if first.Z >= 8 {
		a.markPositions(c, tiles)
	}
	return c.RGBA
}

// markPositions puts a cross and its coordinates in the middle of every other tile, for
// zooms at which the nearest name may be many screens away.
func (a *atlas) markPositions(c *canvas, tiles []tile.Coord) {
	var crosses []orb.LineString
	side, arm, decimals := tileSize/c.scale, 5/c.scale, int(c.first.Z)*3/10
	for _, at := range tiles {
		if at.X%2 != at.Y%2 {
			continue
		}
		middle := orb.Point{(float64(at.X) + 0.5) * side, (float64(at.Y) + 0.5) * side}
		crosses = append(crosses,
			orb.LineString{{middle[0] - arm, middle[1]}, {middle[0] + arm, middle[1]}},
			orb.LineString{{middle[0], middle[1] - arm}, {middle[0], middle[1] + arm}})
		lon, lat := unproject(middle)
		x, y := c.pixel(middle)
		a.lettering.write(c, degrees(lat, decimals, "N", "S")+"  "+degrees(lon, decimals, "E", "W"), x, y+16, positionInk)
	}
	c.stroke(crosses, 1, positionInk)
}

func degrees(value float64, decimals int, side, opposite string) string {
	if value < 0 {
		side = opposite
	}
	return fmt.Sprintf("%.*f°%s", decimals, math.Abs(value), side)
}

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

// draw renders one tile. Equal addresses give equal pixels.
func (a *atlas) draw(at tile.Coord) *image.RGBA {
	c := newCanvas(at)
	z := float64(at.Z)
	coasts, lakes := c.nearby(a.land, 0.24), c.nearby(a.lakes, 0.24)
	c.paintGround(c.cover(coasts), c.cover(lakes))
	if at.Z >= 3 {
		c.stroke(c.nearby(a.rivers, 0.3), min(z/5, 3), riverInk)
	}
	c.stroke(append(coasts, lakes...), min(0.4+z/12, 1.2), shoreInk)
	c.stroke(c.nearby(a.borders, 0), min(0.4+z/7, 2), borderInk)
	for _, country := range a.lettering.shown[min(at.Z, lastLabelZoom)] {
		x, y := c.pixel(project(country.Lon, country.Lat))
		a.lettering.write(c, country.Name, x, y, nameInk)
	}
	if at.Z >= 8 && at.X%2 == at.Y%2 {
		a.markPosition(c)
	}
	return c.RGBA
}

// markPosition puts a cross and its coordinates in the middle of the tile, for
// zooms at which the nearest name may be many screens away.
func (a *atlas) markPosition(c *canvas) {
	middle, arm := c.window.Center(), 5/c.scale
	c.stroke([]orb.LineString{
		{{middle[0] - arm, middle[1]}, {middle[0] + arm, middle[1]}},
		{{middle[0], middle[1] - arm}, {middle[0], middle[1] + arm}},
	}, 1, positionInk)
	lon, lat := unproject(middle)
	decimals := int(c.coord.Z) * 3 / 10
	text := degrees(lat, decimals, "N", "S") + "  " + degrees(lon, decimals, "E", "W")
	a.lettering.write(c, text, tileSize/2, tileSize/2+16, positionInk)
}

func degrees(value float64, decimals int, side, opposite string) string {
	if value < 0 {
		side = opposite
	}
	return fmt.Sprintf("%.*f°%s", decimals, math.Abs(value), side)
}

package demo

import (
	"image"
	"image/color"
	"image/draw"
	"math"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/clip"
	"golang.org/x/image/vector"

	"foretile/tile"
)

const (
	tileSize = 256
	// gutter is how many pixels beyond a block its shapes are followed, which is wider than any stroke.
	gutter = 8
)

// canvas draws shapes, given in world units, on a rectangle of tiles.
type canvas struct {
	*image.RGBA
	first  tile.Coord // at the top left
	scale  float64    // pixels in a world unit
	window orb.Bound  // the tiles and their gutter
	raster *vector.Rasterizer
}

func newCanvas(first, last tile.Coord) *canvas {
	side := math.Ldexp(1, -int(first.Z))
	return &canvas{
		RGBA:  image.NewRGBA(image.Rectangle{Max: pixelsOf(last, first).Max}),
		first: first,
		scale: tileSize / side,
		window: orb.Bound{
			Min: orb.Point{float64(first.X) * side, float64(first.Y) * side},
			Max: orb.Point{float64(last.X+1) * side, float64(last.Y+1) * side},
		}.Pad(side * gutter / tileSize),
		raster: new(vector.Rasterizer),
	}
}

// pixelsOf returns where a tile lies in a picture that starts with the tile first.
func pixelsOf(at, first tile.Coord) image.Rectangle {
	return image.Rect(0, 0, tileSize, tileSize).Add(image.Pt(int(at.X-first.X), int(at.Y-first.Y)).Mul(tileSize))
}

func (c *canvas) pixel(p orb.Point) (x, y float64) {
	return p[0]*c.scale - float64(c.first.X)*tileSize, p[1]*c.scale - float64(c.first.Y)*tileSize
}

// nearby returns the shapes that may touch the canvas, with invented bends of a
// given depth between their points: at deep zooms the data alone is all straight lines.
func (c *canvas) nearby(shapes []shape, depth float64) (lines []orb.LineString) {
	for _, s := range shapes {
		if !s.bound.Pad(longestBend).Intersects(c.window) {
			continue
		}
		line := append(make(orb.LineString, 0, len(s.points)), s.points[0])
		for i, to := range s.points[1:] {
			line = c.bend(line, s.points[i], to, depth)
		}
		lines = append(lines, line)
	}
	return lines
}

// longestBend, about 200 km, leaves the cuts that close Antarctica straight.
const longestBend = 0.005

// bend appends a fractal path that ends at to. Its shape depends on the two ends
// alone, so it is the same in every tile and at every zoom.
func (c *canvas) bend(line orb.LineString, from, to orb.Point, depth float64) orb.LineString {
	dx, dy := to[0]-from[0], to[1]-from[1]
	length := math.Abs(dx) + math.Abs(dy)
	if depth == 0 || length*c.scale < 4 || length > longestBend || !c.window.Pad(length).Contains(from) {
		return append(line, to)
	}
	middle := orb.Point{from[0] + dx/2, from[1] + dy/2}
	aside := depth * random(math.Float64bits(middle[0]), math.Float64bits(middle[1]))
	middle = orb.Point{middle[0] - dy*aside, middle[1] + dx*aside}
	return c.bend(c.bend(line, from, middle, depth), middle, to, depth)
}

// cover returns how much of each pixel lies inside the rings.
func (c *canvas) cover(rings []orb.LineString) *image.Alpha {
	c.raster.Reset(c.Rect.Dx(), c.Rect.Dy())
	for _, ring := range rings {
		c.outline(clip.Ring(c.window, orb.Ring(ring.Clone()))...)
	}
	return c.mask()
}

// mask returns how much of each pixel lies inside the outlines so far.
func (c *canvas) mask() *image.Alpha {
	mask := image.NewAlpha(c.Rect)
	c.raster.DrawOp = draw.Src
	c.raster.Draw(mask, c.Rect, image.Opaque, image.Point{})
	return mask
}

func (c *canvas) stroke(lines []orb.LineString, pixels float64, ink color.NRGBA) {
	c.raster.Reset(c.Rect.Dx(), c.Rect.Dy())
	drawn := false
	for _, line := range lines {
		for _, part := range clip.LineString(c.window, line) {
			for i, to := range part[1:] {
				from := part[i]
				length := math.Hypot(to[0]-from[0], to[1]-from[1])
				if length == 0 {
					continue
				}
				half := pixels / 2 / c.scale / length
				x, y := (from[1]-to[1])*half, (to[0]-from[0])*half
				c.outline(orb.Point{from[0] + x, from[1] + y}, orb.Point{to[0] + x, to[1] + y},
					orb.Point{to[0] - x, to[1] - y}, orb.Point{from[0] - x, from[1] - y})
				drawn = true
			}
		}
	}
	if drawn {
		// Unlike the rasterizer's own drawing, this skips the pixels that no line touches.
		draw.DrawMask(c.RGBA, c.Rect, image.NewUniform(ink), image.Point{}, c.mask(), image.Point{}, draw.Over)
	}
}

func (c *canvas) outline(points ...orb.Point) {
	for i, p := range points {
		x, y := c.pixel(p)
		if i == 0 {
			c.raster.MoveTo(float32(x), float32(y))
		} else {
			c.raster.LineTo(float32(x), float32(y))
		}
	}
	c.raster.ClosePath()
}

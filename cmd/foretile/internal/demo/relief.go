package demo

import (
	"image"
	"math"

	"github.com/paulmach/orb"
)

type rgb struct{ r, g, b float64 }

func (a rgb) toward(b rgb, share float64) rgb {
	return rgb{between(a.r, b.r, share), between(a.g, b.g, share), between(a.b, b.b, share)}
}

var (
	shallows = rgb{192, 221, 236}
	deeps    = rgb{156, 196, 224}
	// climates tints the land, at every 15 degrees from the equator.
	climates = []rgb{{205, 225, 187}, {228, 230, 196}, {241, 232, 205}, {219, 230, 199}, {212, 226, 207}, {243, 246, 246}, {250, 251, 252}}
)

// paintGround colours land and water by a relief that is invented, so that no
// two places look alike however far one zooms in.
func (c *canvas) paintGround(land, lakes *image.Alpha) {
	heights := c.relief()
	// At world scale invented hills would only look wrong.
	strength := min(0.25+float64(c.first.Z)/8, 1)
	row := make([]float64, c.Rect.Dx())
	for y := range c.Rect.Dy() {
		_, lat := unproject(orb.Point{0, (float64(c.first.Y)*tileSize + float64(y)) / c.scale})
		belt, part := math.Modf(math.Abs(lat) / 15)
		lowland := climates[int(belt)].toward(climates[int(belt)+1], part)
		highland := lowland.toward(rgb{250, 246, 236}, 0.8*strength)
		lowland = lowland.toward(rgb{178, 208, 165}, 0.5*strength)
		heights.fillRow(row, y)
		for x, height := range row {
			i := y*len(row) + x
			height = terrace(height)
			dry := float64(land.Pix[i]) / 255 * (1 - float64(lakes.Pix[i])/255)
			colour := deeps.toward(shallows, 0.5+(height-0.5)*strength).toward(lowland.toward(highland, height), dry)
			c.Pix[4*i], c.Pix[4*i+1], c.Pix[4*i+2], c.Pix[4*i+3] = uint8(colour.r), uint8(colour.g), uint8(colour.b), 255
		}
	}
}

// terrace turns a height of about -1 to 1 into soft-edged steps from 0 to 1.
func terrace(height float64) float64 {
	const steps = 7
	if height <= -1 {
		return 0
	} else if height >= 1 {
		return 1
	}
	level := (height/2 + 0.5) * steps
	step := float64(int(level))
	if rise := (level - step) * 12; rise < 1 {
		return (step + rise) / steps
	}
	return (step + 1) / steps
}

// heightField samples the relief once every few pixels.
type heightField [][]float64

const sampleStep = 4

// relief sums noise from two tiles wide down to 16 pixels. The next zoom shares
// all but one of the octaves, so hills stay where they were.
func (c *canvas) relief() heightField {
	field := make(heightField, c.Rect.Dy()/sampleStep+1)
	for row := range field {
		field[row] = make([]float64, c.Rect.Dx()/sampleStep+1)
	}
	for octave := max(int(c.first.Z)-1, 0); octave <= int(c.first.Z)+4; octave++ {
		cells := math.Ldexp(1, octave-int(c.first.Z)) // across one tile
		weight := 0.62 * math.Pow(cells, -0.8)
		for row := range field {
			y := (float64(c.first.Y) + float64(row*sampleStep)/tileSize) * cells
			for col := range field[row] {
				x := (float64(c.first.X) + float64(col*sampleStep)/tileSize) * cells
				field[row][col] += min(weight, 0.62) * noise(octave, x, y)
			}
		}
	}
	return field
}

// fillRow sets the height of each pixel in a row.
func (f heightField) fillRow(heights []float64, y int) {
	above, below, v := f[y/sampleStep], f[y/sampleStep+1], float64(y%sampleStep)/sampleStep
	for col := range len(above) - 1 {
		left, right := between(above[col], below[col], v), between(above[col+1], below[col+1], v)
		for i := range sampleStep {
			heights[col*sampleStep+i] = between(left, right, float64(i)/sampleStep)
		}
	}
}

// noise is smooth, lies between -1 and 1, and wraps at the antimeridian.
func noise(octave int, x, y float64) float64 {
	col, row := uint64(x), uint64(y)
	u, v := x-float64(col), y-float64(row)
	u, v = u*u*(3-2*u), v*v*(3-2*v)
	corner := func(col, row uint64) float64 { return random(col&(1<<octave-1), row<<8|uint64(octave)) }
	return between(between(corner(col, row), corner(col+1, row), u), between(corner(col, row+1), corner(col+1, row+1), u), v)
}

func between(a, b, share float64) float64 { return a + (b-a)*share }

// random hashes two numbers to one between -1 and 1.
func random(a, b uint64) float64 {
	h := a*0x9e3779b97f4a7c15 ^ (b+1)*0xc2b2ae3d27d4eb4f
	h = (h ^ h>>32) * 0xd6e8feb86659fd93
	h = (h ^ h>>32) * 0xd6e8feb86659fd93
	return float64(int64(h)) / (1 << 63)
}

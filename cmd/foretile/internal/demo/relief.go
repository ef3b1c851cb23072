package demo

import (
	"image"
	"math"

	"github.com/paulmach/orb"
)

type rgb [3]float64

func (a rgb) toward(b rgb, share float64) rgb {
	return rgb{a[0] + (b[0]-a[0])*share, a[1] + (b[1]-a[1])*share, a[2] + (b[2]-a[2])*share}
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
	strength := min(0.25+float64(c.coord.Z)/8, 1)
	for y := range tileSize {
		_, lat := unproject(orb.Point{0, (float64(c.coord.Y)*tileSize + float64(y)) / c.scale})
		belt, part := math.Modf(math.Abs(lat) / 15)
		lowland := climates[int(belt)].toward(climates[int(belt)+1], part)
		highland := lowland.toward(rgb{250, 246, 236}, 0.8*strength)
		lowland = lowland.toward(rgb{178, 208, 165}, 0.5*strength)
		for x := range tileSize {
			i := y*tileSize + x
			height := terrace(heights.at(x, y))
			dry := float64(land.Pix[i]) / 255 * (1 - float64(lakes.Pix[i])/255)
			colour := deeps.toward(shallows, 0.5+(height-0.5)*strength).toward(lowland.toward(highland, height), dry)
			c.Pix[4*i], c.Pix[4*i+1], c.Pix[4*i+2], c.Pix[4*i+3] = uint8(colour[0]), uint8(colour[1]), uint8(colour[2]), 255
		}
	}
}

// terrace turns a height of about -1 to 1 into soft-edged steps from 0 to 1.
func terrace(height float64) float64 {
	const steps = 7
	level := min(max(height/2+0.5, 0), 1) * steps
	step := math.Floor(level)
	return (step + min((level-step)*12, 1)) / steps
}

// heightField samples the relief once every few pixels.
type heightField [tileSize/sampleStep + 1][tileSize/sampleStep + 1]float64

const sampleStep = 4

// relief sums noise from two tiles wide down to 16 pixels. The next zoom shares
// all but one of the octaves, so hills stay where they were.
func (c *canvas) relief() *heightField {
	field := new(heightField)
	for octave := max(int(c.coord.Z)-1, 0); octave <= int(c.coord.Z)+4; octave++ {
		cells := math.Ldexp(1, octave-int(c.coord.Z)) // across one tile
		weight := 0.62 * math.Pow(cells, -0.8)
		for row := range field {
			y := (float64(c.coord.Y) + float64(row*sampleStep)/tileSize) * cells
			for col := range field[row] {
				x := (float64(c.coord.X) + float64(col*sampleStep)/tileSize) * cells
				field[row][col] += min(weight, 0.62) * noise(octave, x, y)
			}
		}
	}
	return field
}

func (f *heightField) at(x, y int) float64 {
	col, row := x/sampleStep, y/sampleStep
	u, v := float64(x%sampleStep)/sampleStep, float64(y%sampleStep)/sampleStep
	return between(between(f[row][col], f[row][col+1], u), between(f[row+1][col], f[row+1][col+1], u), v)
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

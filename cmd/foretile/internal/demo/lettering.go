package demo

import (
	"image"
	"image/color"
	"math"
	"slices"
	"sync"

	"golang.org/x/image/font"
	"golang.org/x/image/font/gofont/gomedium"
	"golang.org/x/image/font/opentype"
	"golang.org/x/image/math/fixed"
)

// lastLabelZoom is the level from which every country is named.
const lastLabelZoom = 10

// lettering writes text on tiles.
type lettering struct {
	mu   sync.Mutex // a Face keeps scratch space
	face font.Face
	// shown has, for each zoom, the names that fit without touching each other.
	shown [lastLabelZoom + 1][]country
}

// newLettering wants the largest countries first.
func newLettering(countries []country) (*lettering, error) {
	typeface, err := opentype.Parse(gomedium.TTF)
	if err != nil {
		return nil, err
	}
	l := new(lettering)
	if l.face, err = opentype.NewFace(typeface, &opentype.FaceOptions{Size: 12, DPI: 72, Hinting: font.HintingFull}); err != nil {
		return nil, err
	}
	for z := range l.shown {
		scale := math.Ldexp(tileSize, z)
		var taken []image.Rectangle
		for _, c := range countries {
			at, half := project(c.Lon, c.Lat), font.MeasureString(l.face, c.Name).Ceil()/2
			box := image.Rect(-half-6, -11, half+6, 11).Add(image.Pt(int(at[0]*scale), int(at[1]*scale)))
			roomy := math.Sqrt(c.Area)/360*scale > float64(max(half, 24)) || z >= 6 // the country looks large enough for its name
			onMap := box.Min.X > 0 && box.Max.X < int(scale)
			if roomy && onMap && !slices.ContainsFunc(taken, box.Overlaps) {
				taken = append(taken, box)
				l.shown[z] = append(l.shown[z], c)
			}
		}
	}
	return l, nil
}

// write centres text, with a pale halo, on a pixel that may lie off the canvas.
func (l *lettering) write(c *canvas, text string, x, y float64, ink color.NRGBA) {
	const reach = 100 // half the longest name
	if x < -reach || x > float64(c.Rect.Dx()+reach) || y < -16 || y > float64(c.Rect.Dy()+16) {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	left, baseline := int(math.Floor(x))-font.MeasureString(l.face, text).Ceil()/2, int(math.Floor(y))+4
	pen := font.Drawer{Dst: c.RGBA, Face: l.face, Src: image.NewUniform(color.NRGBA{255, 255, 255, 110})}
	for _, offset := range []image.Point{{-1, 0}, {1, 0}, {0, -1}, {0, 1}} {
		pen.Dot = fixed.P(left+offset.X, baseline+offset.Y)
		pen.DrawString(text)
	}
	pen.Src, pen.Dot = image.NewUniform(ink), fixed.P(left, baseline)
	pen.DrawString(text)
}

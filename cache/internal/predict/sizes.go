package predict

import "math"

// betweenLevels is the built-in chance that a zoom changes the size at which tiles are drawn.
const betweenLevels = 0.2

// sizeBelief is the chance of each size of map along one axis; see sizeAt.
type sizeBelief [maxView * steps]float32

func sizeAt(i int) float64 { return float64(i+1) / steps }

// anySize peaks at the usual screens, and rules none out.
var anySize = func() (b sizeBelief) {
	for i := range b {
		off := math.Log(sizeAt(i)/4) / 0.6
		b[i] = float32(math.Exp(-off*off/2) / sizeAt(i))
	}
	b.normalize()
	return b
}()

// sizesNear returns a belief with about the given moments.
func sizesNear(mean, deviation float64) (b sizeBelief) {
	for i := range b {
		b[i] = float32(covers(sizeAt(i)-mean, 1.0/steps-1, max(deviation, 0.1))) + 1e-12
	}
	b.normalize()
	return b
}

func (b *sizeBelief) moments() (mean, deviation float64) {
	var squares float64
	for i, p := range b {
		mean, squares = mean+float64(p)*sizeAt(i), squares+float64(p)*square(sizeAt(i))
	}
	return mean, math.Sqrt(max(squares-mean*mean, 0))
}

// blur allows for a zoom that ends between two levels, where tiles are drawn up to 1.4 times larger or smaller.
func (b *sizeBelief) blur() {
	var below [len(sizeBelief{}) + 1]float32
	for i, p := range b {
		below[i+1] = below[i] + p
	}
	for i := range b {
		first, end := i*5/7, min((i+1)*7/5, len(b))
		b[i] += betweenLevels * ((below[end]-below[first])/float32(end-first) - b[i])
	}
	b.normalize()
}

func (b *sizeBelief) normalize() {
	var sum float32
	for _, p := range b {
		sum += p
	}
	for i := range b {
		b[i] /= sum
	}
}

package predict

import (
	"math"

	"foretile/tile"
)

// This file estimates a map's centre and size from a burst, which has only the tiles that the client
// lacked. There are three clues: the map shows those tiles; it shows no other tile that the client
// lacks; and most clients ask from the centre outward. Each scores a grid of possible centres.

const (
	// Centres and sizes are weighed in steps of a quarter tile.
	steps = 4
	// maxCentres bounds the centres weighed on one axis.
	maxCentres = 32
	// unexplained is the weight of a map that holds a tile which the client neither has nor
	// asked for: it may be in the browser's cache from an earlier visit.
	unexplained = 0.02
	// sizeForgetting is how far the distribution of sizes moves back toward anySize at each burst.
	sizeForgetting = 0.01
	// A pan is expected to be inertia times the mean of the last few. The spreads are its uncertainty,
	// and a zoom's, as shares of the map's size.
	inertia    = 0.5
	panSpread  = 0.25
	zoomSpread = 0.15
	// A centre loses orderStrictness of its agreement for each tile that it lies on the wrong
	// side of a bisector. It keeps the weight anyOrder whatever the order.
	orderStrictness = 2
	anyOrder        = 0.003
)

// fit scores the possible centres on one axis. Positions are in half steps from the box's first tile,
// so that a centre at 2i+1 and a size at j have edges at 2i+1 ± (j+1).
type fit struct {
	origin          int64
	lastTile        int // where the box's last tile begins
	lowest, highest int // how far the edges can be with nothing unexplained
	first, count    int // the centres weighed
	// sizes[k] is the weight of the sizes below k, so that a range of them is one subtraction.
	sizes [maxView*steps + 1]float64
	// prior is from the way that maps move, and weight is that times the evidence.
	prior, weight, posterior [maxCentres]float64
}

const tileUnits = 2 * steps

func (f *fit) centre(i int) float64 { return float64(2*(f.first+i)+1) / tileUnits }

// limits returns three indexes of sizes for a centre: the smallest map that holds the box, and the
// smallest whose low edge, and whose high edge, would show a tile that the client lacks and did not ask for.
func (f *fit) limits(i int) (holds, low, high int) {
	c, most := 2*(f.first+i)+1, len(f.sizes)-1
	holds = min(max(c-tileUnits, f.lastTile-c-1, 0), most)
	return holds, min(max(c-f.lowest, holds), most), min(max(f.highest-c-1, holds), most)
}

// slack counts the whole lines of tiles beside the box that the client needs no request for.
func (s *session) slack(b *box, axis int, from, step int64) int {
	for lines := range maxView {
		var at [2]int64
		at[axis] = from + step*int64(lines+1)
		for at[1-axis] = b.first[1-axis]; at[1-axis] <= b.last[1-axis]; at[1-axis]++ {
			c := tile.Coord{X: uint32(at[0]), Y: uint32(at[1]), Z: b.z}
			if at[axis] >= 0 && s.lacks(c) {
				return lines
			}
		}
	}
	return maxView
}

func (s *session) weigh(f *fit, v *view, b *box, axis int, from place, near bool) {
	a := &v.axes[axis]
	f.origin, f.lastTile = b.first[axis], int(b.last[axis]-b.first[axis])*tileUnits
	below, above := s.slack(b, axis, b.first[axis], -1), s.slack(b, axis, b.last[axis], 1)
	f.lowest, f.highest = -below*tileUnits, f.lastTile+(above+1)*tileUnits
	if b.partial {
		f.lowest, f.highest = f.lowest-maxView*tileUnits, f.highest+maxView*tileUnits
	}
	for j := range a.sizes {
		// Windows get resized, and another person may have taken over.
		a.sizes[j] += sizeForgetting * (anySize[j] - a.sizes[j])
		f.sizes[j+1] = f.sizes[j] + float64(a.sizes[j])
	}

	// The centre is at most half a map from the far side of the box.
	half := int((max(a.size, float64(f.lastTile/tileUnits), 2)/2 + 0.75) * steps)
	first, last := f.lastTile/2-half, steps+half
	middle := (f.lastTile + tileUnits) / 4
	if below == 0 {
		last = min(last, middle+above*steps/2+steps)
	}
	if above == 0 {
		first = max(first, middle-below*steps/2-steps)
	}
	expected, spread := float64(middle)/steps, 0.5
	if near {
		expected, spread = from.centre[axis]-float64(f.origin), zoomSpread*a.size
		if b.z > v.z {
			spread *= math.Ldexp(1, int(b.z-v.z)) - 1 // each level doubles the pointer's offset
		}
		if b.z == v.z {
			expected, spread = expected+inertia*a.drift, panSpread*a.size
		}
		spread = max(spread, 0.5)
	}
	f.count = min(last-first, maxCentres)
	f.first = min(max(int(expected*steps)-f.count/2, first), last-f.count)

	for i := range f.count {
		off := (f.centre(i) - expected) / spread
		tail := 1 + off*off/4
		f.prior[i] = 1 / (tail * tail)
		holds, low, high := f.limits(i)
		one, both := f.sizes[min(low, high)], f.sizes[max(low, high)]
		evidence := one - f.sizes[holds] + unexplained*(both-one+unexplained*(f.sizes[len(f.sizes)-1]-both))
		f.weight[i] = f.prior[i]*evidence + 1e-30
	}
}

// conclude returns the weighted mean of the centres, and updates the axis's distribution of sizes.
func (f *fit) conclude(a *axis) (centre float64) {
	var total, squares float64
	var change [maxView*steps + 1]float64 // differences of the factor on each size
	for i, p := range f.posterior[:f.count] {
		c := f.centre(i)
		total, centre, squares = total+p, centre+p*c, squares+p*c*c
		share := p * f.prior[i] / f.weight[i]
		holds, low, high := f.limits(i)
		change[holds] += share
		change[min(low, high)] -= share * (1 - unexplained)
		change[max(low, high)] -= share * unexplained * (1 - unexplained)
	}
	centre /= total
	factor := 0.0
	for j := range a.sizes {
		factor += change[j] / total
		a.sizes[j] = a.sizes[j]*float32(max(factor, 0)) + 1e-12
	}
	a.sizes.normalize()
	size, deviation := a.sizes.moments()
	a.size, a.variance = size, max(squares/total-centre*centre+deviation*deviation/4, 0)
	return float64(f.origin) + centre
}

// A bisector is the line between two tiles that were asked for one after the other. A centre
// (x, y) is nearer to the second by dx·x + dy·y - offset.
type bisector struct{ dx, dy, offset float64 }

const maxBisectors = 24

func bisectors(dst []bisector, burst []tile.Coord, b *box) []bisector {
	for i := 1; i < len(burst) && len(dst) < maxBisectors; i++ {
		p, q := burst[i-1], burst[i]
		if p.Z != b.z || q.Z != b.z || p == q {
			continue
		}
		dx, dy := float64(q.X)-float64(p.X), float64(q.Y)-float64(p.Y)
		midX, midY := float64(int64(p.X)-b.first[0])+0.5+dx/2, float64(int64(p.Y)-b.first[1])+0.5+dy/2
		length := math.Sqrt(dx*dx + dy*dy)
		dst = append(dst, bisector{dx / length, dy / length, (dx*midX+dy*midY)/length + 0.5/steps})
	}
	return dst
}

// agreement is 1 for a centre that explains the order of the requests, and falls to 0.
func agreement(lines []bisector, x, y float64) float64 {
	left := 1.0
	for _, l := range lines {
		left -= orderStrictness * max(l.dx*x+l.dy*y-l.offset, 0)
		if left <= 0 {
			return 0
		}
	}
	return left * left
}

// locate returns the centre that best explains a burst, and updates the view's size.
func (s *session) locate(v *view, b *box, from place, near bool) place {
	var x, y fit
	s.weigh(&x, v, b, 0, from, near)
	s.weigh(&y, v, b, 1, from, near)

	var buffer [maxBisectors]bisector
	lines := bisectors(buffer[:0], s.burst.tiles, b)
	disorder := anyOrder
	if v.centreFirst < 0.5 {
		disorder = 1000 // this client's order says nothing
	}
	var sumX, sumY, agreed float64
	for _, w := range x.weight[:x.count] {
		sumX += w
	}
	for _, w := range y.weight[:y.count] {
		sumY += w
	}
	for i, wx := range x.weight[:x.count] {
		x.posterior[i] = disorder * wx * sumY
	}
	for j, wy := range y.weight[:y.count] {
		y.posterior[j] = disorder * wy * sumX
		for i, wx := range x.weight[:x.count] {
			if w := wx * wy; w > 1e-4*sumX*sumY {
				w *= agreement(lines, x.centre(i), y.centre(j))
				x.posterior[i], y.posterior[j], agreed = x.posterior[i]+w, y.posterior[j]+w, agreed+w
			}
		}
	}
	if len(lines) >= 3 {
		v.centreFirst += (min(agreed/(sumX*sumY)/0.01, 1) - v.centreFirst) / 4
	}
	return place{[2]float64{x.conclude(&v.axes[0]), y.conclude(&v.axes[1])}, b.z}
}

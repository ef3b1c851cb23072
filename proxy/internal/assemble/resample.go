package assemble

import (
	"encoding/binary"
	"math"
)

// Resampling uses the Catmull-Rom kernel, which keeps text sharper than a bilinear one. It runs across
// and then down, a row at a time, so the tiles are never in memory as one picture.
//
// Colours are premultiplied at 16 bits, so a transparent pixel's colour cannot bleed into
// its neighbours, and an even colour comes out exactly as it went in, however faint it is.
const (
	weightBits = 12
	// opaque is a channel's full value: 255 of colour times 255 of alpha.
	opaque = 255 * 255
	// bias keeps a channel above 0 where the kernel's negative lobes would take it below, and so borrow from the next channel.
	bias = 1 << 15

	bothBiases     = bias<<32 | bias
	bothHalves     = (1<<32 | 1) << (weightBits - 1)
	bothChannels   = (1<<32 | 1) * (1<<(32-weightBits) - 1)
	widePixelBytes = 16
)

// widePixel has two channels, each with the bias, in the halves of each word. One multiplication then weighs both.
type widePixel struct{ redGreen, blueAlpha uint64 }

// widen takes a pixel as image.NRGBA stores it, read as a little-endian number.
func widen(pixel uint32) widePixel {
	red, green, blue, alpha := uint64(uint8(pixel)), uint64(uint8(pixel>>8)), uint64(uint8(pixel>>16)), uint64(pixel>>24)
	return widePixel{(red|green<<32)*alpha + bothBiases, (blue|255<<32)*alpha + bothBiases}
}

// narrow is the inverse of widen.
func (p widePixel) narrow() uint32 {
	channel := func(biased uint64, limit uint32) uint32 { return uint32(min(max(int32(biased)-bias, 0), int32(limit))) }
	alpha := channel(p.blueAlpha>>32, math.MaxInt32)
	red, green, blue := channel(p.redGreen, alpha), channel(p.redGreen>>32, alpha), channel(p.blueAlpha, alpha)
	switch {
	case alpha == opaque: // the common case, in which the compiler needs no division
		return pack((red+127)/255, (green+127)/255, (blue+127)/255, 255)
	case alpha < 128:
		return 0
	}
	// Dividing by an alpha that has overshot, before limiting it, keeps the colour at an edge true.
	scale := func(c uint32) uint32 { return (c*255 + alpha/2) / alpha }
	return pack(scale(red), scale(green), scale(blue), min((alpha+127)/255, 255))
}

func pack(red, green, blue, alpha uint32) uint32 { return red | green<<8 | blue<<16 | alpha<<24 }

// average finishes sums of weighted pixels.
func average(redGreen, blueAlpha uint64) widePixel {
	return widePixel{(redGreen + bothHalves) >> weightBits & bothChannels, (blueAlpha + bothHalves) >> weightBits & bothChannels}
}

func catmullRom(distance float64) float64 {
	switch d := math.Abs(distance); {
	case d < 1:
		return (1.5*d-2.5)*d*d + 1
	case d < 2:
		return ((-0.5*d+2.5)*d-4)*d + 2
	}
	return 0
}

// reach is the kernel's radius in the tiles' pixels. It widens for a reduction, so that thin lines are not lost.
func (a *axis) reach() float64 { return 2 * max(a.step, 1) }

// taps is how many of the tiles' pixels go into one of the map's.
func (a *axis) taps() int { return int(min(math.Ceil(2*a.reach()), float64(a.length()))) }

// kernel says what each of the map's pixels along an axis is made from.
type kernel struct {
	taps int
	// first has, for each pixel, its first tap. It counts from the start of the first tile.
	first []int32
	// weights has taps for each pixel. They add up to exactly 1<<weightBits.
	weights []int16
}

// newKernel leaves out what lies beyond the axis's tiles, which are then the only ones needed.
func newKernel(a *axis) kernel {
	count := a.to - a.from
	k := kernel{taps: a.taps(), first: make([]int32, count), weights: make([]int16, count*a.taps())}
	exact := make([]float64, k.taps)
	for i := range count {
		centre := min(max(a.centre(a.from+i)-a.offset(), 0), float64(a.length())) - 0.5
		first := min(max(math.Floor(centre-a.reach())+1, 0), float64(a.length()-k.taps))
		var total float64
		for tap := range exact {
			total += catmullRom((first + float64(tap) - centre) * 2 / a.reach())
			exact[tap] = total
		}
		// Rounding the running total leaves no error in the sum.
		var before int16
		for tap, weight := range exact {
			upTo := int16(math.Round(weight / total * (1 << weightBits)))
			k.weights[i*k.taps+tap], before = upTo-before, upTo
		}
		k.first[i] = int32(first)
	}
	return k
}

// resampler takes the rows of a layer's tiles from the top down, and gives the map's rows as they become known.
// Most of a drawn map is even colour, which it passes on with no arithmetic.
type resampler struct {
	across, down kernel
	// source is the row in hand, and runStarts says for each of its pixels where the run of equal ones began.
	source    []widePixel
	runStarts []int32
	// recent has the last down.taps rows, already resampled across. Row n is at n modulo their number.
	recent [][]widePixel
	// latest is the last of those, and changedAt has for each column the last row that differed from the one above it.
	latest    []widePixel
	changedAt []int32
	window    [][]widePixel
	finished  []byte
	// rowsIn and rowsOut count the rows so far.
	rowsIn, rowsOut int
}

func newResampler(l *Layer) *resampler {
	width := l.x.to - l.x.from
	r := &resampler{
		across: newKernel(&l.x), down: newKernel(&l.y), source: make([]widePixel, l.x.length()), runStarts: make([]int32, l.x.length()),
		changedAt: make([]int32, width), finished: make([]byte, 4*width),
	}
	r.recent, r.window = make([][]widePixel, r.down.taps), make([][]widePixel, r.down.taps)
	for i := range r.recent {
		r.recent[i] = make([]widePixel, width)
	}
	r.latest = r.recent[0]
	return r
}

// add takes the next row, and calls emit with each row that it completes. Both are in the layout of image.NRGBA.
func (r *resampler) add(row []byte, emit func(row []byte)) {
	r.rowsIn++
	if r.rowsOut == len(r.down.first) || r.rowsIn <= int(r.down.first[r.rowsOut]) { // no row of the map needs it
		return
	}
	r.readSource(row)
	r.resampleAcross()
	for ; r.rowsOut < len(r.down.first) && int(r.down.first[r.rowsOut])+r.down.taps == r.rowsIn; r.rowsOut++ {
		r.resampleDown()
		emit(r.finished)
	}
}

func (r *resampler) readSource(row []byte) {
	from, to := int(r.across.first[0]), int(r.across.first[len(r.across.first)-1])+r.across.taps
	source, runStarts := r.source[:to], r.runStarts[:to]
	run, runStart := binary.LittleEndian.Uint32(row[4*from:]), from
	wide := widen(run)
	for x := from; x < to; x++ {
		if pixel := binary.LittleEndian.Uint32(row[4*x:]); pixel != run {
			run, runStart, wide = pixel, x, widen(pixel)
		}
		source[x], runStarts[x] = wide, int32(runStart)
	}
}

func (r *resampler) resampleAcross() {
	taps, firsts, weights, source, runStarts := r.across.taps, r.across.first, r.across.weights, r.source, r.runStarts
	row := r.rowsIn - 1
	out, above, changedAt := r.recent[row%r.down.taps][:len(firsts)], r.latest[:len(firsts)], r.changedAt[:len(firsts)]
	for x, first := range firsts {
		pixel := source[first]
		if runStarts[int(first)+taps-1] > first {
			pixel = weigh(source[first:], weights[x*taps:][:taps])
		}
		if pixel != above[x] {
			changedAt[x] = int32(row)
		}
		out[x] = pixel
	}
	r.latest = out
}

func weigh(pixels []widePixel, weights []int16) widePixel {
	var redGreen, blueAlpha uint64
	for tap, pixel := range pixels[:len(weights)] {
		redGreen += pixel.redGreen * uint64(weights[tap])
		blueAlpha += pixel.blueAlpha * uint64(weights[tap])
	}
	return average(redGreen, blueAlpha)
}

func (r *resampler) resampleDown() {
	rows, weights, out := r.window, r.down.weights[r.rowsOut*r.down.taps:][:len(r.window)], r.finished
	for tap := range rows {
		rows[tap] = r.recent[(r.rowsIn+tap)%len(rows)]
	}
	// A column that has not changed since the first tap of the last finished row still has that row's colour.
	settled := int32(-1)
	if r.rowsOut > 0 {
		settled = r.down.first[r.rowsOut-1]
	}
	for x, changedAt := range r.changedAt {
		if changedAt <= settled {
			continue
		}
		var redGreen, blueAlpha uint64
		for tap, row := range rows {
			redGreen += row[x].redGreen * uint64(weights[tap])
			blueAlpha += row[x].blueAlpha * uint64(weights[tap])
		}
		binary.LittleEndian.PutUint32(out[4*x:], average(redGreen, blueAlpha).narrow())
	}
}

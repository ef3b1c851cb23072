package picture

import (
	"bytes"
	"image"
	"sync"

	"github.com/klauspost/compress/flate"
)

// method is a way of compressing pixels.
type method struct {
	filter  filter
	level   int
	writers sync.Pool // of *deflater
}

// The levels were chosen on MapServer's pictures, where the next one up saves only a few percent of the size.
var (
	// Drawn maps repeat a few colours, and filters would hide that from deflate.
	forDrawing = &method{filter: filterNone, level: 1}
	// Below level 4, deflate misses most repeats of a single 4-byte pixel.
	forDrawingWithAlpha = &method{filter: filterNone, level: 4}
	// Paeth would take 40% more CPU. It saves up to 12% on a sharp photograph, and nothing on a resampled one.
	forImagery = &method{filter: filterUp, level: 1}
	// A plain tile is encoded once and stored many times.
	forOneColor = &method{filter: filterNone, level: 7}
)

func methodFor(r *raster) *method {
	switch {
	case r.isSolid():
		return forOneColor
	case r.color != indexed && r.depth >= 8 && r.looksLikeImagery():
		return forImagery
	case r.layout == rgba8:
		return forDrawingWithAlpha
	}
	return forDrawing
}

// looksLikeImagery samples some rows. From one pixel to the next, a drawing's colour mostly stays, and
// otherwise jumps. That of a photograph, shading or elevation changes nearly always, or by small steps.
func (r *raster) looksLikeImagery() bool {
	const rowSpacing, smallStep = 32, 6
	size := r.pixelSize()
	var pixels, steps, smallSteps int
	for y := min(rowSpacing, r.bounds.Dy()) / 2; y < r.bounds.Dy(); y += rowSpacing {
		row := r.row(y)
		for x := size; x < len(row); x += size {
			largest := 0
			for i := x; i < x+size; i++ {
				step := int(row[i]) - int(row[i-size])
				largest = max(largest, step, -step)
			}
			pixels++
			if largest > 0 {
				steps++
				if largest <= smallStep {
					smallSteps++
				}
			}
		}
	}
	changesNearlyAlways := 10*steps > 8*pixels
	changesBySmallSteps := 2*smallSteps > steps && 20*steps > pixels // over half of the steps, and a step at over 5% of the pixels
	return changesNearlyAlways || changesBySmallSteps
}

// deflater is a compressor, whose tables take far longer to allocate than to reuse, and its output.
type deflater struct {
	flate *flate.Writer
	out   bytes.Buffer
}

// encodePNG keeps the raster's layout. Dropping the alpha of an opaque tile would save next to nothing.
func encodePNG(r *raster) []byte {
	m := methodFor(r)
	z, ok := m.writers.Get().(*deflater)
	if !ok {
		z = new(deflater)
		z.flate, _ = flate.NewWriter(nil, m.level) // fails only for an unknown level
	}
	defer m.writers.Put(z)
	return r.file(z.compress(r, m.filter))
}

// compress returns a zlib stream, which is valid until the next call. Writes to a bytes.Buffer cannot fail.
func (z *deflater) compress(r *raster, f filter) []byte {
	const zlibHeader = "\x78\x5e"
	z.out.Reset()
	z.out.WriteString(zlibHeader)
	z.flate.Reset(&z.out)
	sum, rowSize := newAdler(), r.rowSize(r.bounds.Dx())
	filterByte, changed, above := []byte{byte(f)}, make([]byte, rowSize), make([]byte, rowSize)
	write := func(part []byte) {
		sum.add(part)
		_, _ = z.flate.Write(part)
	}
	for y := range r.bounds.Dy() {
		write(filterByte)
		switch row := r.row(y); {
		case r.depth < 8:
			pack(changed, row, r.depth)
			write(changed)
		case f == filterUp:
			applyUp(changed, row, above)
			write(changed)
			above = row
		default:
			write(row)
		}
	}
	_ = z.flate.Close()
	z.out.Write(be.AppendUint32(z.out.AvailableBuffer(), sum.value()))
	return z.out.Bytes()
}

// pack puts several samples in each byte.
func pack(dst, samples []byte, depth int) {
	clear(dst)
	for x, sample := range samples {
		bit := x * depth
		dst[bit/8] |= sample << (8 - depth - bit%8)
	}
}

// file puts the chunks of a PNG around the raster's compressed pixels.
func (r *raster) file(compressed []byte) []byte {
	head := appendChunk([]byte(signature), "IHDR", headerOf(r.layout, r.bounds.Size()))
	head = append(head, r.colorSpace...)
	if len(r.palette) > 0 {
		head = appendChunk(head, "PLTE", r.palette)
	}
	if len(r.transparency) > 0 {
		head = appendChunk(head, "tRNS", r.transparency)
	}
	file := append(make([]byte, 0, len(head)+len(compressed)+2*chunkFrame), head...)
	return appendChunk(appendChunk(file, "IDAT", compressed), "IEND", nil)
}

func headerOf(l layout, size image.Point) []byte {
	b := be.AppendUint32(be.AppendUint32(make([]byte, 0, 13), uint32(size.X)), uint32(size.Y))
	return append(b, byte(l.depth), byte(l.color), 0, 0, 0)
}

package picture

import (
	"image"
	"math"
	"math/bits"
	"sync"
)

// The JPEGs written here are baseline JFIF with 4:2:0 sampling, like those of image/jpeg. Unlike it, this
// skips the transform where a map is flat, and fits the Huffman codes to each tile. T.81 is the standard.

// unitSize is the side of a minimum coded unit: four blocks of luma, and one of each chroma.
const unitSize = 16

// A component's kind chooses its tables.
const luma, chroma = 0, 1

// jpegEncoder is reused for its buffers.
type jpegEncoder struct {
	quantizers [2]quantizer
	lastDC     [3]int32
	symbols    symbolWriter
	out        []byte
}

var jpegEncoders = sync.Pool{New: func() any { return new(jpegEncoder) }}

// encodeJPEG takes opaque rgb8.
func encodeJPEG(r *raster, quality int) []byte {
	size := r.bounds.Size()
	if max(size.X, size.Y) > math.MaxUint16 {
		return nil
	}
	e := jpegEncoders.Get().(*jpegEncoder)
	defer jpegEncoders.Put(e)
	e.quantizers, e.lastDC = [2]quantizer{newQuantizer(luma, quality), newQuantizer(chroma, quality)}, [3]int32{}
	e.symbols.reset()
	for y := 0; y < size.Y; y += unitSize {
		for x := 0; x < size.X; x += unitSize {
			e.addUnit(r, x, y)
		}
	}
	e.out = e.appendFile(e.out[:0], size)
	return exactCopy(e.out)
}

// toYCbCr centres all three on 0.
func toYCbCr(red, green, blue float32) (y, cb, cr float32) {
	y = 0.299*red + 0.587*green + 0.114*blue
	return y - 128, (blue - y) * (1 / 1.772), (red - y) * (1 / 1.402)
}

type unitRow = [3 * unitSize]byte

func (e *jpegEncoder) addUnit(r *raster, left, top int) {
	var rows [unitSize]*unitRow
	var padded [unitSize]unitRow
	for y := range rows {
		// Past the picture's edges, the last row and column repeat.
		row := r.row(min(top+y, r.bounds.Dy()-1))[3*left:]
		if len(row) < len(unitRow{}) {
			for x := copy(padded[y][:], row); x < len(unitRow{}); x++ {
				padded[y][x] = padded[y][x-3]
			}
			row = padded[y][:]
		}
		rows[y] = (*unitRow)(row)
	}
	first := rows[0]
	isFlat := string(first[3:]) == string(first[:len(first)-3])
	for _, row := range rows[1:] {
		isFlat = isFlat && *row == *first
	}
	if isFlat {
		y, cb, cr := toYCbCr(float32(first[0]), float32(first[1]), float32(first[2]))
		for range 4 {
			e.addFlatBlock(0, y)
		}
		e.addFlatBlock(1, cb)
		e.addFlatBlock(2, cr)
		return
	}

	var lumas [4]block
	var cb, cr block
	for y := range unitSize / 2 {
		for x := range unitSize / 2 {
			// A square of four pixels shares its chroma.
			upper, lower := (*[6]byte)(rows[2*y][6*x:]), (*[6]byte)(rows[2*y+1][6*x:])
			// lumas are the unit's four blocks, row by row. Within one, the square's lower pixels lie 8 samples on.
			square := (*[10]float32)(lumas[y/4*2+x/4][y%4*16+x%4*2:])
			square[0], square[1] = lumaOf(upper[:3]), lumaOf(upper[3:])
			square[8], square[9] = lumaOf(lower[:3]), lumaOf(lower[3:])
			mean := func(i int) float32 {
				return float32(int32(upper[i])+int32(upper[i+3])+int32(lower[i])+int32(lower[i+3])) / 4
			}
			_, cb[8*y+x], cr[8*y+x] = toYCbCr(mean(0), mean(1), mean(2))
		}
	}
	for i := range lumas {
		e.addBlock(0, &lumas[i])
	}
	e.addBlock(1, &cb)
	e.addBlock(2, &cr)
}

// lumaOf is toYCbCr's y, in the fixed point that makes it cheaper for each pixel.
func lumaOf(pixel []byte) float32 {
	return float32(19595*int32(pixel[0])+38470*int32(pixel[1])+7471*int32(pixel[2])-128<<16) * (1.0 / (1 << 16))
}

// The AC symbols that carry no value.
const endOfBlock, sixteenZeros = 0x00, 0xf0

func (e *jpegEncoder) addFlatBlock(component int, sample float32) {
	kind := min(component, chroma)
	e.addDC(component, e.quantizers[kind].apply(0, 8*sample))
	e.symbols.add(acTable(kind), endOfBlock, 0)
}

func (e *jpegEncoder) addBlock(component int, b *block) {
	if b.isFlat() {
		e.addFlatBlock(component, b[0])
		return
	}
	b.transform()
	kind := min(component, chroma)
	q, table := &e.quantizers[kind], acTable(kind)
	e.addDC(component, q.apply(0, b[0]))
	zeros := 0
	for i := 1; i < len(b); i++ {
		value := q.apply(i, b[zigzag[i]%64])
		if value == 0 {
			zeros++
			continue
		}
		for ; zeros >= 16; zeros -= 16 {
			e.symbols.add(table, sixteenZeros, 0)
		}
		e.addValue(table, zeros, value)
		zeros = 0
	}
	if zeros > 0 {
		e.symbols.add(table, endOfBlock, 0)
	}
}

func (e *jpegEncoder) addDC(component int, value int32) {
	e.addValue(dcTable(min(component, chroma)), 0, value-e.lastDC[component])
	e.lastDC[component] = value
}

// addValue writes a value's length in the symbol. The bits of a negative value are those of its magnitude, inverted.
func (e *jpegEncoder) addValue(table, zerosBefore int, value int32) {
	length := bits.Len32(uint32(max(value, -value)))
	e.symbols.add(table, byte(zerosBefore<<4|length), uint16(value+value>>31)&(1<<length-1))
}

func (e *jpegEncoder) appendFile(file []byte, size image.Point) []byte {
	const (
		startOfImage, endOfImage                       = "\xff\xd8", "\xff\xd9"
		jfif, quantization, frame, huffman, scanHeader = 0xe0, 0xdb, 0xc0, 0xc4, 0xda
	)
	segment := func(marker byte, body []byte) {
		file = append(be.AppendUint16(append(file, 0xff, marker), uint16(2+len(body))), body...)
	}
	file = append(file, startOfImage...)
	segment(jfif, []byte("JFIF\x00\x01\x01\x00\x00\x01\x00\x01\x00\x00")) // version 1.1, square pixels, no thumbnail
	for kind := range e.quantizers {
		segment(quantization, append([]byte{byte(kind)}, e.quantizers[kind].steps[:]...))
	}
	// 8-bit samples, the size, and three components: each has a number, its blocks across and down a unit, and a quantizer.
	segment(frame, []byte{8, byte(size.Y >> 8), byte(size.Y), byte(size.X >> 8), byte(size.X), 3, 1, 0x22, luma, 2, 0x11, chroma, 3, 0x11, chroma})
	segment(huffman, e.symbols.makeCodes())
	// The three components again, each with its DC and AC table, and then that the scan has all 64 coefficients in full.
	segment(scanHeader, []byte{3, 1, 0x00, 2, 0x11, 3, 0x11, 0, 63, 0})
	return append(e.symbols.appendScan(file), endOfImage...)
}

package picture

import (
	"bytes"
	"compress/zlib"
	"context"
	"image"
	"image/color"
	"image/png"
	"math/rand/v2"
	"testing"
)

var everyLayout = func() (all []layout) {
	for _, c := range []colorType{gray, rgb, indexed, grayAlpha, rgba} {
		for _, depth := range []int{1, 2, 4, 8, 16} {
			if l := (layout{c, depth}); l.valid() {
				all = append(all, l)
			}
		}
	}
	return all
}()

type namedChunk struct {
	name string
	body []byte
}

// sample is the parts of a PNG, which a test can damage before they are put together.
type sample struct {
	header
	chunks []namedChunk
	lines  []byte // before compression
}

// randomSample makes up the filtered bytes themselves, so it needs no encoder: image/png says what they mean.
func randomSample(random *rand.Rand, h header) sample {
	s := sample{header: h}
	randomBytes := func(n, below int) []byte {
		b := make([]byte, n)
		for i := range b {
			b[i] = byte(random.IntN(below))
		}
		return b
	}
	if h.color == indexed {
		s.chunks = append(s.chunks, namedChunk{"PLTE", randomBytes(3<<h.depth, 256)})
	}
	if hasTransparency := random.IntN(2) == 0; hasTransparency && h.color == indexed {
		s.chunks = append(s.chunks, namedChunk{"tRNS", randomBytes(1+random.IntN(1<<h.depth), 256)})
	} else if hasTransparency && (h.color == gray || h.color == rgb) {
		s.chunks = append(s.chunks, namedChunk{"tRNS", make([]byte, 2*h.samples())})
	}
	passes := onePass
	if h.interlaced {
		passes = adam7
	}
	values, filters := []int{1, 2, 256}[random.IntN(3)], []int{1, 5}[random.IntN(2)]
	for _, p := range passes {
		width := 0
		for x := p.x; x < h.width; x += p.dx {
			width++
		}
		for y := p.y; y < h.height && width > 0; y += p.dy {
			s.lines = append(append(s.lines, byte(random.IntN(filters))), randomBytes(h.rowSize(width), values)...)
		}
	}
	return s
}

func (s sample) compressed() []byte {
	var stream bytes.Buffer
	z, _ := zlib.NewWriterLevel(&stream, zlib.BestSpeed)
	_, _ = z.Write(s.lines)
	_ = z.Close()
	return stream.Bytes()
}

func (s sample) file() []byte { return s.fileWith(s.compressed()) }

func (s sample) fileWith(stream []byte) []byte {
	h := headerOf(s.layout, image.Pt(s.width, s.height))
	if s.interlaced {
		h[12] = 1
	}
	file := appendChunk([]byte(signature), "IHDR", h)
	for _, c := range s.chunks {
		file = appendChunk(file, c.name, c.body)
	}
	half := len(stream) / 2
	return appendChunk(appendChunk(appendChunk(file, "IDAT", stream[:half]), "IDAT", stream[half:]), "IEND", nil)
}

func mustDecode(t testing.TB, file []byte) *Picture {
	t.Helper()
	width, height, err := Size(file)
	if err != nil {
		t.Fatal(err)
	}
	p, err := Decode(context.Background(), file, width, height)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Release)
	return p
}

func standardDecode(t testing.TB, file []byte) image.Image {
	t.Helper()
	img, err := png.Decode(bytes.NewReader(file))
	if err != nil {
		t.Fatal(err)
	}
	return img
}

func standardEncode(t testing.TB, img image.Image) []byte {
	t.Helper()
	var file bytes.Buffer
	if err := png.Encode(&file, img); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

// straight keeps the colour of a transparent pixel, which color.NRGBA64Model would not.
func straight(c color.Color) color.Color {
	if c, ok := c.(color.NRGBA); ok {
		return color.NRGBA64{uint16(c.R) * 0x101, uint16(c.G) * 0x101, uint16(c.B) * 0x101, uint16(c.A) * 0x101}
	}
	return color.NRGBA64Model.Convert(c)
}

// samePixels fails unless all of got is the rectangle r of want, with the same indexes if that has a palette.
func samePixels(t testing.TB, got, want image.Image, r image.Rectangle) {
	t.Helper()
	if got.Bounds().Size() != r.Size() {
		t.Fatalf("the size is %v, want %v", got.Bounds().Size(), r.Size())
	}
	shift := got.Bounds().Min.Sub(r.Min)
	for y := r.Min.Y; y < r.Max.Y; y++ {
		for x := r.Min.X; x < r.Max.X; x++ {
			if g, w := straight(got.At(x+shift.X, y+shift.Y)), straight(want.At(x, y)); g != w {
				t.Fatalf("pixel %d,%d is %v, want %v", x, y, g, w)
			}
			if want, ok := want.(*image.Paletted); ok && got.(*image.Paletted).ColorIndexAt(x+shift.X, y+shift.Y) != want.ColorIndexAt(x, y) {
				t.Fatalf("pixel %d,%d has another index", x, y)
			}
		}
	}
}

// chunksOf leaves out the header and the pixels.
func chunksOf(t testing.TB, file []byte) (chunks []namedChunk) {
	t.Helper()
	for rest := file[len(signature):]; len(rest) > 0; {
		c, after, err := nextChunk(rest)
		if err != nil {
			t.Fatal(err)
		}
		if name := c.name(); name != "IHDR" && name != "IDAT" && name != "IEND" {
			chunks = append(chunks, namedChunk{name, c.body()})
		}
		rest = after
	}
	return chunks
}

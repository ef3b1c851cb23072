package picture

import (
	"bytes"
	"context"
	"errors"
	"hash/adler32"
	"image"
	"image/color/palette"
	"image/gif"
	"image/jpeg"
	"image/png"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"foretile/internal/budget"
)

func TestAdlerMatchesTheStandardLibrary(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	for _, size := range []int{0, 1, 31, 32, 33, 1000, 13<<20 + 5} {
		noise := make([]byte, size)
		_, _ = random.Read(noise)
		for _, data := range [][]byte{noise, bytes.Repeat([]byte{0xff}, size)} {
			sum := newAdler()
			sum.add(data[:size/3])
			sum.add(data[size/3:])
			if want := adler32.Checksum(data); sum.value() != want {
				t.Errorf("%d bytes: got %08x, want %08x", size, sum.value(), want)
			}
		}
	}
}

func TestPaethMatchesItsDefinition(t *testing.T) {
	abs := func(n int) int { return max(n, -n) }
	for i := range 1 << 24 {
		left, up, corner := i&0xff, i>>8&0xff, i>>16
		guess, want := left+up-corner, left
		if abs(guess-up) < abs(guess-want) {
			want = up
		}
		if abs(guess-corner) < abs(guess-want) {
			want = corner
		}
		if got := paeth(left, up, corner); got != want {
			t.Fatalf("paeth(%d, %d, %d) = %d, want %d", left, up, corner, got, want)
		}
	}
}

func TestDamageIsNamed(t *testing.T) {
	twoColors := namedChunk{"PLTE", make([]byte, 6)}
	h := header{layout{indexed, 8}, 2, 2, false}
	lines := []byte{0, 0, 1, 0, 1, 0}
	good := sample{h, []namedChunk{twoColors}, lines}
	mustDecode(t, good.file())
	stream := good.compressed()
	flipped := func(b []byte, i int) []byte {
		b = bytes.Clone(b)
		b[i] ^= 1
		return b
	}
	for name, c := range map[string]struct {
		file []byte
		want string
	}{
		"an exception":     {[]byte("<ServiceExceptionReport/>"), "not a PNG"},
		"CRC":              {flipped(good.file(), 42), `"PLTE" chunk has the wrong CRC`},
		"Adler":            {good.fileWith(flipped(stream, len(stream)-1)), "wrong checksum"},
		"no Adler":         {good.fileWith(stream[:len(stream)-4]), "ends too early"},
		"zlib header":      {good.fileWith(flipped(stream, 0)), "zlib"},
		"no pixels":        {good.fileWith(nil), "missing"},
		"too few pixels":   {sample{h, good.chunks, lines[:5]}.file(), "ends too early"},
		"too many pixels":  {sample{h, good.chunks, append(lines, 0)}.file(), "more pixels"},
		"filter":           {sample{h, good.chunks, []byte{0, 0, 0, 5, 0, 0}}.file(), "row 1 has the unknown filter 5"},
		"index":            {sample{h, good.chunks, []byte{0, 0, 0, 0, 0, 2}}.file(), "not in its palette"},
		"no palette":       {sample{h, nil, lines}.file(), "palette is missing"},
		"depth":            {sample{header{layout{rgb, 4}, 2, 2, false}, nil, lines}.file(), "header"},
		"critical chunk":   {sample{h, []namedChunk{twoColors, {"ODDS", nil}}, lines}.file(), `"ODDS"`},
		"huge profile":     {sample{h, []namedChunk{{"iCCP", make([]byte, maxColorSpace)}, twoColors}, lines}.file(), "256 KiB"},
		"transparent grey": {sample{header{layout{gray, 8}, 2, 2, false}, []namedChunk{{"tRNS", []byte{1}}}, lines}.file(), "transparent colour"},
	} {
		if _, err := Decode(context.Background(), c.file, 2, 2); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
}

// otherFormats are 40×30.
func otherFormats(t *testing.T) map[string][]byte {
	img := drawing(40, 30)
	var asJPEG, asGIF bytes.Buffer
	if err := errors.Join(jpeg.Encode(&asJPEG, img, nil), gif.Encode(&asGIF, img, nil)); err != nil {
		t.Fatal(err)
	}
	return map[string][]byte{"jpeg": asJPEG.Bytes(), "gif": asGIF.Bytes()}
}

func TestEveryFormatIsDecodedWholeOrNotAtAll(t *testing.T) {
	files := otherFormats(t)
	files["png"] = standardEncode(t, drawing(40, 30))
	for format, file := range files {
		want, _, _ := image.Decode(bytes.NewReader(file))
		samePixels(t, mustDecode(t, file).Image(), want, want.Bounds())
		var wrongSize *SizeError
		if _, err := Decode(context.Background(), file, 30, 40); !errors.As(err, &wrongSize) || *wrongSize != (SizeError{40, 30}) {
			t.Errorf("%s of another size: %v", format, err)
		}
		for length := range len(file) - 1 { // a GIF's last byte comes after its frame
			if _, err := Decode(context.Background(), file[:length], 40, 30); err == nil {
				t.Fatalf("decoded %d of the %d bytes of a %s", length, len(file), format)
			}
		}
	}
}

func TestAGIFMustFillItsSize(t *testing.T) {
	var file bytes.Buffer
	frame := image.NewPaletted(image.Rect(0, 0, 4, 4), palette.Plan9)
	if err := gif.EncodeAll(&file, &gif.GIF{Image: []*image.Paletted{frame}, Delay: []int{0}, Config: image.Config{Width: 8, Height: 8}}); err != nil {
		t.Fatal(err)
	}
	if _, err := Decode(context.Background(), file.Bytes(), 8, 8); !errors.As(err, new(*SizeError)) {
		t.Errorf("got %v", err)
	}
}

func TestPixelsTakeRoomBeforeTheyAreDecoded(t *testing.T) {
	b := budget.New(0, func(func() int64) {})
	ctx, claim := b.NewClaim(context.Background(), 1)
	defer claim.Release()
	huge := sample{header: header{rgba8, 1 << 20, 1 << 20, false}}.file()
	if _, err := Decode(ctx, huge, 1152, 1152); !errors.As(err, new(*SizeError)) || b.Stats().Bytes != 0 {
		t.Errorf("another size: %v, with %d bytes taken", err, b.Stats().Bytes)
	}
	if _, err := Decode(ctx, huge, 1<<20, 1<<20); err == nil || !strings.Contains(err.Error(), "limit") {
		t.Errorf("a huge size: %v", err)
	}
	noPixels := sample{header: header{rgba8, 2048, 2048, false}}.file()
	if _, err := Decode(ctx, noPixels, 2048, 2048); !errors.Is(err, errCut) || b.Stats().Bytes < 2048*2048*4 {
		t.Errorf("with room: %v, with %d bytes taken", err, b.Stats().Bytes)
	}
	ctx, giveUp := context.WithCancel(context.Background())
	giveUp()
	ctx, second := b.NewClaim(ctx, 1)
	defer second.Release()
	if _, err := Decode(ctx, noPixels, 2048, 2048); !errors.Is(err, budget.ErrNoRoom) {
		t.Errorf("without room: %v", err)
	}
}

// FuzzDecode takes a file's parts, since a fuzzer would get few whole files past their checksums. It takes whole files too.
func FuzzDecode(f *testing.F) {
	random := rand.New(rand.NewPCG(1, 2))
	for i, l := range everyLayout {
		s := randomSample(random, header{l, 5, 3, i%2 == 0})
		parts := map[string][]byte{}
		for _, c := range s.chunks {
			parts[c.name] = c.body
		}
		f.Add(byte(l.color), byte(l.depth), byte(5), byte(3), s.interlaced, parts["PLTE"], parts["tRNS"], s.lines, s.compressed())
	}
	f.Fuzz(func(t *testing.T, color, depth, width, height byte, interlaced bool, palette, transparency, lines, stream []byte) {
		s := sample{header{layout{colorType(color), int(depth)}, int(width), int(height), interlaced}, nil, lines}
		s.chunks = slices.DeleteFunc([]namedChunk{{"PLTE", palette}, {"tRNS", transparency}}, func(c namedChunk) bool { return len(c.body) == 0 })
		for _, file := range [][]byte{s.file(), s.fileWith(stream), append([]byte(signature), stream...)} {
			p, err := Decode(context.Background(), file, s.width, s.height)
			if errors.As(err, new(*SizeError)) {
				continue
			}
			want, standardErr := png.Decode(bytes.NewReader(file))
			if err != nil {
				if standardErr == nil && !strings.Contains(err.Error(), "palette") { // image/png makes up missing colours
					t.Fatalf("image/png reads it, but: %v", err)
				}
				continue
			}
			// What only this package reads has chunks or bytes to spare, and must still make a sound tile.
			tile := standardDecode(t, p.PNG(p.bounds))
			samePixels(t, p.Image(), tile, p.bounds)
			if standardErr == nil {
				samePixels(t, tile, want, p.bounds)
			}
			p.Release()
		}
	})
}

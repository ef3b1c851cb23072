package picture

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/jpeg"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// jpegError is the root mean square of a JPEG's differences from its original.
func jpegError(t *testing.T, file []byte, original *image.RGBA) float64 {
	t.Helper()
	img, err := jpeg.Decode(bytes.NewReader(file))
	if err != nil || img.Bounds() != original.Rect {
		t.Fatalf("%v, for a picture of %v", err, original.Rect)
	}
	var sum float64
	for i, sample := range overWhite(img, original.Rect).Pix {
		sum += math.Pow(float64(sample)-float64(original.Pix[i]), 2)
	}
	return math.Sqrt(sum / float64(len(original.Pix)))
}

func TestJPEGIsAsFaithfulAndAsSmallAsTheStandardLibrarys(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 8))
	// patches of the purest colours give the largest coefficients and steps that there can be.
	patches := func(side int) func(int, int) *image.NRGBA {
		return func(width, height int) *image.NRGBA {
			img := image.NewNRGBA(image.Rect(0, 0, width, height))
			for y := range height {
				for x := range width {
					n := byte(random.Uint32())
					img.SetNRGBA(x, y, color.NRGBA{n & 1 * 0xff, n >> 1 & 1 * 0xff, n >> 2 & 1 * 0xff, 0xff})
					img.Set(x, y, img.At(x-x%side, y-y%side))
				}
			}
			return img
		}
	}
	for i, paint := range []func(int, int) *image.NRGBA{drawing, imagery, patches(1), patches(4), patches(8), patches(16), patches(1000)} {
		for _, size := range []image.Point{{1, 1}, {17, 9}, {8, 33}, {128, 112}} {
			for _, quality := range []int{-5, 30, 85, 100, 200} {
				t.Run(fmt.Sprint(i, size, quality), func(t *testing.T) {
					original := overWhite(paint(size.X, size.Y), image.Rectangle{Max: size})
					var standard bytes.Buffer
					if err := jpeg.Encode(&standard, original, &jpeg.Options{Quality: quality}); err != nil {
						t.Fatal(err)
					}
					ours := FromImage(original).JPEG(original.Rect, quality)
					if got, want := jpegError(t, ours, original), jpegError(t, standard.Bytes(), original); got > 1.05*want+1 || len(ours) > standard.Len() {
						t.Errorf("an error of %.2f in %d bytes, and image/jpeg has %.2f in %d", got, len(ours), want, standard.Len())
					}
				})
			}
		}
	}
	if wide := image.NewGray(image.Rect(0, 0, 1<<16, 1)); FromImage(wide).JPEG(wide.Rect, 85) != nil {
		t.Error("encoded a picture that is too wide for JPEG")
	}
}

func TestHuffmanCodesKeepToJPEGsRules(t *testing.T) {
	random := rand.New(rand.NewPCG(9, 10))
	for round := range 300 {
		var counts [256]int
		used := 1 + round%162
		for _, value := range random.Perm(256)[:used] {
			counts[value] = 1 << random.IntN(1+round%30) // spread so widely, they would make a deep tree
		}
		values, lengths := codeLengths(&counts)
		room := 1 << maxCodeLength
		for _, length := range lengths {
			room -= 1 << maxCodeLength >> length
		}
		// The room that is left is that of the code of all ones.
		if len(values) != used || !slices.IsSorted(lengths) || lengths[0] < 1 || lengths[used-1] > maxCodeLength || room != 1<<maxCodeLength>>lengths[used-1] {
			t.Fatalf("the counts %v have the lengths %v", counts, lengths)
		}
	}
}

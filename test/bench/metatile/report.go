//go:build linux

package main

import (
	"bytes"
	"fmt"
	"image"
	"image/draw"
	_ "image/jpeg"
	_ "image/png"
	"slices"

	"foretile/test/bench/internal/measure"
)

// report prints Markdown. The first result is foretile's.
func report(f format, results []*result) {
	fmt.Printf("\n%s: the median round, and the least and most\n\n", f.title)
	fmt.Println("| Cache | Cold viewport, ms | Seeding, tiles a second | CPU for a block, ms: viewed | seeded | Renders: viewed | seeded | Bytes a tile |")
	fmt.Println("|---|--:|--:|--:|--:|--:|--:|--:|")
	for _, r := range results {
		fmt.Printf("| %s | %s | %s | %s | %s | %.0f | %.0f | %.0f |\n", r.name, spread("%.0f", r.viewportTime), spread("%.0f", r.seedRate),
			spread("%.1f", r.viewportCPU), spread("%.1f", r.seedCPU), slices.Max(r.viewRenders), slices.Max(r.seedRenders), r.tileSize())
	}

	ours := results[0]
	fmt.Print("\nforetile's figures as a multiple of the other's, and how their pixels differ\n\n")
	fmt.Println("| Against | Cold viewport | Seeding rate | CPU: viewed | seeded | Bytes | Pixels that differ | By over 2 of 255 | Mean difference |")
	fmt.Println("|---|--:|--:|--:|--:|--:|--:|--:|--:|")
	for _, r := range results[1:] {
		d := compare(ours.tiles, r.tiles)
		fmt.Printf("| %s | %.2f | %.2f | %.2f | %.2f | %.2f | %.4f%% | %.4f%% | %.4f |\n", r.name, measure.MedianRatio(ours.viewportTime, r.viewportTime), measure.MedianRatio(ours.seedRate, r.seedRate),
			measure.MedianRatio(ours.viewportCPU, r.viewportCPU), measure.MedianRatio(ours.seedCPU, r.seedCPU), ours.tileSize()/r.tileSize(), 100*d.any, 100*d.visible, d.mean)
		if d.mean > sameMap {
			t.Errorf("%s has drawn another map than foretile", r.name)
		}
	}
	fmt.Println()
}

func spread(verb string, values []float64) string {
	return fmt.Sprintf(verb+" ("+verb+" to "+verb+")", measure.Median(values), slices.Min(values), slices.Max(values))
}

func (r *result) tileSize() float64 {
	return float64(len(slices.Concat(r.tiles...))) / float64(len(r.tiles))
}

// sameMap is above the mean difference that a palette or a JPEG encoder makes.
const sameMap = 5

// difference goes by each pixel's channel that differs most. any and visible are shares of all the pixels.
type difference struct{ any, visible, mean float64 }

// compare premultiplies alpha, so the colour of a pixel that cannot be seen does not count.
func compare(ours, theirs [][]byte) (d difference) {
	share := 1 / float64(len(ours)*tileSize*tileSize)
	for i := range ours {
		a, b := pixelsOf(ours[i]), pixelsOf(theirs[i])
		for ; len(a) > 0; a, b = a[4:], b[4:] {
			var largest byte
			for c := range 4 {
				largest = max(largest, max(a[c], b[c])-min(a[c], b[c]))
			}
			d.mean += share * float64(largest)
			if largest > 0 {
				d.any += share
			}
			if largest > 2 {
				d.visible += share
			}
		}
	}
	return d
}

func pixelsOf(file []byte) []byte {
	img, _, err := image.Decode(bytes.NewReader(file))
	check(err)
	if size := img.Bounds().Size(); size != image.Pt(tileSize, tileSize) {
		t.Fatalf("a tile is %v pixels", size)
	}
	pixels := image.NewRGBA(img.Bounds())
	draw.Draw(pixels, pixels.Rect, img, image.Point{}, draw.Src)
	return pixels.Pix
}

package main

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"foretile/tile"
	"foretile/tile/area"
)

// describeSelector puts a selector into words, after any other areas that are already in words.
func describeSelector(s area.Selector, areas ...string) string {
	if b := s.BBox; b != nil {
		areas = append(areas, "the box "+formatBox(tile.Box(*b)))
	}
	if s.GeoJSON != nil {
		areas = append(areas, "the GeoJSON shapes")
	}
	if s.Tiles != nil {
		areas = append(areas, countOf(uint64(len(s.Tiles)), "listed tile"))
	}
	if areas == nil {
		areas = []string{"everywhere"}
	}
	zoom := "every zoom"
	if s.Zoom != nil {
		zoom = "zoom " + s.Zoom.String()
	}
	return fmt.Sprintf("layer %q, %s, %s", s.Layer, strings.Join(areas, " and "), zoom)
}

func formatBox(box tile.Box) string {
	plain := func(n float64) string { return strconv.FormatFloat(n, 'f', -1, 64) }
	return strings.Join([]string{plain(box.West), plain(box.South), plain(box.East), plain(box.North)}, ",")
}

func countOf(n uint64, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func aboutUnless(exact bool) string {
	if exact {
		return ""
	}
	return "about "
}

func roundSize(bytes int64) string { return humanize.IBytes(uint64(bytes)) }

func printWarnings(warnings []string) {
	for _, warning := range warnings {
		fmt.Fprintln(os.Stderr, "warning:", warning)
	}
}

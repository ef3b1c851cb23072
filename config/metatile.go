package config

import (
	"fmt"
	"strconv"
	"strings"

	"foretile/internal/getmap"
	"foretile/tile"
)

const (
	defaultMetatile, maxMetatile = 4, 16
	defaultGutter, maxGutter     = 64, 512
)

var (
	// metatileSize also takes the spellings of other tools: 4x4, "4 4", and false for 1.
	metatileSize = kind[int]{format: unlessZero, parse: func(text string) (int, error) {
		sides := strings.FieldsFunc(strings.ToLower(text), func(letter rune) bool { return strings.ContainsRune("x×, ", letter) })
		if len(sides) == 2 && sides[0] == sides[1] {
			text = sides[0]
		}
		if isOff(text) {
			return 1, nil
		}
		side, err := strconv.Atoi(text)
		if err != nil || side < 1 || side > maxMetatile {
			return 0, fmt.Errorf("write the tiles on one side of a square block, from 1 (off) to %d, such as 4", maxMetatile)
		}
		return side, nil
	}}

	gutterPixels = kind[*int]{
		parse: func(text string) (*int, error) {
			width, err := integer(0, maxGutter).parse(strings.TrimSpace(strings.TrimSuffix(strings.ToLower(text), "px")))
			return &width, err
		},
		format: func(width *int) string {
			if width == nil {
				return ""
			}
			return strconv.Itoa(*width)
		},
	}
)

// SetsBlock reports whether Metatile or Gutter is written.
func (l *LayerSettings) SetsBlock() bool { return l.Metatile != 0 || l.Gutter != nil }

// Block returns Metatile and Gutter with their defaults filled in, for a layer that is to have metatiles.
func (l *LayerSettings) Block() (size, gutter int) {
	size, gutter = l.Metatile, defaultGutter
	switch size {
	case 0:
		size = defaultMetatile
	case 1:
		gutter = 0
	}
	if l.Gutter != nil {
		gutter = *l.Gutter
	}
	return size, gutter
}

// checkMetatile refuses the keys about drawing that a layer's url cannot obey. It ignores those that come from defaults,
// which may be meant for other layers.
func (r *reader) checkMetatile(path string, layer *LayerSettings) {
	for _, key := range []string{"transparent", "getmap"} {
		if r.isWritten(path, key) {
			r.failKey(child(path, key), "only a layer that is discovered from a WMS takes this: write the parameters into the url")
		}
	}
	key := "metatile"
	if !r.isWritten(path, key) {
		key = "gutter"
	}
	size, gutter := layer.Block()
	isTurnedOff := size == 1 && gutter == 0
	if !r.isWritten(path, key) || isTurnedOff {
		return
	}
	if problem := layer.whyNoMetatiles(); problem != "" {
		r.failKey(child(path, key), "%s", problem)
	}
}

func (l *LayerSettings) whyNoMetatiles() string {
	template, values, err := l.Template()
	if err != nil || !template.TakesAnyBox() {
		return "only a WMS GetMap or an ArcGIS export can draw a block of tiles, and its url has {bbox} and no {x} or {y}: remove this key, or change the url"
	}
	if _, _, hasSize := getmap.Size(template.Expand(tile.Coord{}, values)); !hasSize {
		return "the url does not give a tile's size, which foretile must enlarge: add width=256&height=256, or size=256,256 for ArcGIS"
	}
	if format, _ := l.TileFormat(); !format.CanBeCut() {
		return "only PNG and JPEG tiles can be cut from a block: put format=image/png or image/jpeg in the url, or png32 or jpg for ArcGIS"
	}
	return ""
}

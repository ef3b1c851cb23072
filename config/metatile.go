package config

import (
	"fmt"
	"strconv"
	"strings"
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
		if on, err := boolean.parse(text); err == nil && !on {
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

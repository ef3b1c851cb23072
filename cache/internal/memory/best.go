package memory

import (
	"cmp"
	"math"
	"slices"
)

// Best keeps the most popular of the tiles that it is given.
type Best struct {
	n         int
	kept      []Scored
	threshold float64
}

// NewBest returns one that keeps n tiles, which must be at least 1.
func NewBest(n int) *Best { return &Best{n: n, threshold: math.Inf(-1)} }

// Admits reports whether a tile with some score may yet be among the best.
func (b *Best) Admits(score float64) bool { return score > b.threshold }

// Add offers a tile.
func (b *Best) Add(s Scored) {
	if !b.Admits(s.Score) {
		return
	}
	if b.kept = append(b.kept, s); len(b.kept)/2 > b.n {
		b.Sorted()
	}
}

// Sorted returns the tiles, best first.
func (b *Best) Sorted() []Scored {
	slices.SortFunc(b.kept, func(x, y Scored) int { return cmp.Compare(y.Score, x.Score) })
	if len(b.kept) > b.n {
		b.kept, b.threshold = b.kept[:b.n], b.kept[b.n-1].Score
	}
	return b.kept
}

package memory

import (
	"cmp"
	"math"
	"slices"
)

// Top keeps the most popular of the tiles that it is given.
type Top struct {
	n         int
	kept      []Scored
	threshold float64
}

// NewTop returns a Top that keeps n tiles, which must be at least 1.
func NewTop(n int) *Top { return &Top{n: n, threshold: math.Inf(-1)} }

// Admits reports whether a tile with some score may yet be among the best.
func (t *Top) Admits(score float64) bool { return score > t.threshold }

// Add offers a tile.
func (t *Top) Add(s Scored) {
	if !t.Admits(s.Score) {
		return
	}
	t.kept = append(t.kept, s)
	if len(t.kept)/2 > t.n {
		t.Sorted()
	}
}

// Sorted returns the tiles, best first.
func (t *Top) Sorted() []Scored {
	slices.SortFunc(t.kept, func(x, y Scored) int { return cmp.Compare(y.Score, x.Score) })
	if len(t.kept) > t.n {
		t.kept, t.threshold = t.kept[:t.n], t.kept[t.n-1].Score
	}
	return t.kept
}

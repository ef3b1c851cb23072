package expiry

import (
	"cmp"
	"iter"
	"math"
	"slices"

	"foretile/internal/boxes"
	"foretile/tile"
)

const (
	// Merge coarsens no further than this: to squares of about 150 km, and this many times.
	coarsestLevel = 8
	fewestStamps  = 16
)

// List is the squares of one purge. Its time must be above 0.
type List struct {
	Stamp
	Squares []tile.Coord
}

// New returns the set of some lists, or nil if they have no square.
func New(lists ...List) *Set {
	var all []Stamp
	for _, list := range lists {
		all = append(all, list.Stamp)
	}
	stamps := thin(all, maxStamps)
	type square struct {
		position uint64
		stamp    int
	}
	var levels [finestLevel + 1][]square
	for _, list := range lists {
		stamp, _ := searchStamps(stamps, list.Time)
		for _, c := range list.Squares {
			z := min(c.Z, finestLevel)
			levels[z] = append(levels[z], square{boxes.ZOrder(c.X, c.Y) >> (2 * (c.Z - z)), stamp})
		}
	}
	for z, squares := range levels {
		slices.SortFunc(squares, func(a, b square) int { return cmp.Or(cmp.Compare(a.position, b.position), b.stamp-a.stamp) })
		levels[z] = slices.CompactFunc(squares, func(a, b square) bool { return a.position == b.position })
	}
	set, _ := draft{stamps, func(z uint8) iter.Seq2[uint64, int] {
		return func(yield func(uint64, int) bool) {
			for _, s := range levels[z] {
				if !yield(s.position, s.stamp) {
					return
				}
			}
		}
	}}.encode(math.MaxInt)
	return set
}

// Merge returns one set that Covers the others, or nil if nothing of them is dated from since on.
//
// If its Size would be over maxBytes, it is made coarser, which only ever lists more. First, neighbouring
// lists take the time of the latest among them. Then the smallest squares give way to their parents, level by level.
func Merge(sets []*Set, since int64, maxBytes int) (merged *Set, coarsened bool) {
	var all []Stamp
	var finest uint8
	for _, s := range sets {
		first, _ := searchStamps(s.stamps, since)
		all, finest = append(all, s.stamps[first:]...), max(finest, s.levels[len(s.levels)-1].z)
	}
	for stamps := thin(all, maxStamps); ; coarsened = true {
		if len(stamps) <= fewestStamps && finest <= coarsestLevel {
			maxBytes = math.MaxInt
		}
		if merged, fits := union(sets, since, stamps, finest).encode(maxBytes); fits {
			return merged, coarsened
		}
		if len(stamps) > fewestStamps {
			stamps = thin(stamps, max(len(stamps)/32, fewestStamps))
		} else {
			finest--
		}
	}
}

// thin returns at most limit stamps, in order, among which each of the given ones has one that is no earlier.
// It keeps the latest in each span of time. The spans are powers of two, so that thinning again moves few stamps.
func thin(stamps []Stamp, limit int) []Stamp {
	stamps = slices.SortedFunc(slices.Values(stamps), func(a, b Stamp) int { return cmp.Compare(a.Time, b.Time) })
	for shift := 0; shift == 0 || len(stamps) > limit; shift++ {
		kept := stamps[:0]
		for _, stamp := range stamps {
			if last := len(kept) - 1; last >= 0 && kept[last].Time>>shift == stamp.Time>>shift {
				stamp.Expires, kept = max(stamp.Expires, kept[last].Expires), kept[:last]
			}
			kept = append(kept, stamp)
		}
		stamps = kept
	}
	return stamps
}

// source is a level of one of the sets being merged.
type source struct {
	cursor
	shift   uint8 // from its positions to the result's
	restamp []int // from its stamp indexes to the result's, or to -1 for a stamp that is left out
}

// union drafts the sets' squares, with other stamps and with none smaller than those of the finest level.
func union(sets []*Set, since int64, stamps []Stamp, finest uint8) draft {
	var sources [finestLevel + 1][]source
	for _, s := range sets {
		restamp := make([]int, len(s.stamps))
		for i, stamp := range s.stamps {
			restamp[i], _ = searchStamps(stamps, stamp.Time)
			if stamp.Time < since {
				restamp[i] = -1
			}
		}
		for i, l := range s.levels {
			z := min(l.z, finest)
			sources[z] = append(sources[z], source{s.levels[i].start(), 2 * (l.z - z), restamp})
		}
	}
	return draft{stamps, func(z uint8) iter.Seq2[uint64, int] { return newestOf(slices.Clone(sources[z])) }}
}

// newestOf yields each position that any source has, with its newest stamp. It uses the sources up.
func newestOf(sources []source) iter.Seq2[uint64, int] {
	const none = math.MaxUint64
	return func(yield func(uint64, int) bool) {
		for position := uint64(0); position != none; {
			stamp, next := -1, uint64(none)
			for i := range sources {
				s := &sources[i]
				for ; !s.ended && s.position>>s.shift == position; s.advance() {
					stamp = max(stamp, s.restamp[s.stamp])
				}
				if !s.ended {
					next = min(next, s.position>>s.shift)
				}
			}
			if stamp >= 0 && !yield(position, stamp) {
				return
			}
			position = next
		}
	}
}

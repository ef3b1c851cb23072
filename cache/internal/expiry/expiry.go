// Package expiry holds many expiry lists as one compact set, which knows for each listed
// web-mercator square when it was last listed. A square takes one to five bytes. It does no I/O.
package expiry

import (
	"cmp"
	"slices"
	"unsafe"

	"foretile/cache/internal/region"
	"foretile/internal/boxes"
	"foretile/tile"
)

// finestLevel has squares of 10 m. A deeper tile counts as its ancestor there, so that a
// square's position and its stamp fit in one number.
const finestLevel = 22

const stampBytes, chunkBytes = int(unsafe.Sizeof(Stamp{})), int(unsafe.Sizeof(chunk{}))

// Stamp dates a list. Times are Unix nanoseconds.
type Stamp struct {
	Time int64
	// Expires is when every tile fetched before Time is past its KeepUntil.
	Expires int64
}

// Set is a merge of lists. It never changes.
type Set struct {
	stamps  []Stamp // by time, each later than the one before
	levels  []level // coarsest first
	encoded []byte  // the stored form, which the levels point into
}

// Stamps returns the set's stamps, oldest first. The caller must not change them.
func (s *Set) Stamps() []Stamp { return s.stamps }

// Size returns about how many bytes of memory the set takes.
func (s *Set) Size() int {
	if s == nil {
		return 0
	}
	size := len(s.encoded) + len(s.stamps)*stampBytes
	for _, l := range s.levels {
		size += len(l.chunks) * chunkBytes
	}
	return size
}

// HasTime reports whether one of the stamps has just that time.
func (s *Set) HasTime(time int64) bool {
	_, found := searchStamps(s.stamps, time)
	return found
}

// searchStamps returns the index of the first stamp that is not before a time.
func searchStamps(stamps []Stamp, time int64) (index int, exact bool) {
	return slices.BinarySearchFunc(stamps, time, func(s Stamp, time int64) int { return cmp.Compare(s.Time, time) })
}

// Overlaps reports whether a tile shows any of a square that was listed at or after a time. rect is the tile's
// region.TileRect. It does not allocate.
func (s *Set) Overlaps(grid *tile.Grid, c tile.Coord, rect region.Rect, since int64) bool {
	first := s.firstStampFrom(since)
	if first == len(s.stamps) {
		return false
	}
	if grid.SameTiles(tile.WebMercator) {
		some, _ := s.listed(c, first)
		return some
	}
	for square := range rect.Squares(finestLevel) {
		if s.overlapsWithin(square, grid, c, first) {
			return true
		}
	}
	return false
}

func (s *Set) firstStampFrom(since int64) (first int) {
	if since > s.stamps[0].Time {
		first, _ = searchStamps(s.stamps, since)
	}
	return first
}

// Meets is Overlaps for a rectangle.
func (s *Set) Meets(rect region.Rect, since int64) bool {
	first := s.firstStampFrom(since)
	if first == len(s.stamps) {
		return false
	}
	for square := range rect.Squares(finestLevel) {
		if s.meetsWithin(square, rect, first) {
			return true
		}
	}
	return false
}

func (s *Set) meetsWithin(square tile.Coord, rect region.Rect, first int) bool {
	whole := region.TileRect(tile.WebMercator, square)
	if !whole.Meets(rect) {
		return false
	}
	if some, all := s.listed(square, first); !some || all || rect.Holds(whole) {
		return some
	}
	for _, quarter := range region.Quarters(square) {
		if s.meetsWithin(quarter, rect, first) {
			return true
		}
	}
	return false
}

// overlapsWithin is Overlaps for a tile of another grid, and for what was listed of one square.
func (s *Set) overlapsWithin(square tile.Coord, grid *tile.Grid, c tile.Coord, first int) bool {
	some, all := s.listed(square, first)
	if !some || !region.SquareOverlaps(square, grid, c) {
		return false
	}
	if all {
		return true
	}
	for _, quarter := range region.Quarters(square) {
		if s.overlapsWithin(quarter, grid, c, first) {
			return true
		}
	}
	return false
}

// listed reports whether some of a square has a stamp from the first on, and whether all of it
// has, because it or an ancestor was listed.
func (s *Set) listed(square tile.Coord, first int) (some, all bool) {
	position := boxes.ZOrder(square.X, square.Y)
	for i := range s.levels {
		l := &s.levels[i]
		if l.z <= square.Z {
			ancestor := position >> (2 * (square.Z - l.z))
			if l.holdsAny(ancestor, ancestor+1, first) {
				return true, true
			}
		} else if below := 2 * (l.z - square.Z); l.holdsAny(position<<below, (position+1)<<below, first) {
			return true, false
		}
	}
	return false, false
}

// Covers reports whether s makes another set needless: whether each of the other's squares that
// is dated from since on lies in one of its own that is no older.
func (s *Set) Covers(other *Set, since int64) bool {
	for i := range other.levels {
		theirs := other.levels[i].start()
		var ours []cursor
		for j := range s.levels {
			if s.levels[j].z <= theirs.z {
				ours = append(ours, s.levels[j].start())
			}
		}
		for ; !theirs.ended; theirs.advance() {
			time := other.stamps[theirs.stamp].Time
			covered := time < since
			for j := 0; j < len(ours) && !covered; j++ {
				ancestor := theirs.position >> (2 * (theirs.z - ours[j].z))
				covered = ours[j].seek(ancestor) && s.stamps[ours[j].stamp].Time >= time
			}
			if !covered {
				return false
			}
		}
	}
	return true
}

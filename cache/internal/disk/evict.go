package disk

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"time"
)

const (
	fsBlockSize    = 4096
	maxSegmentSize = 256 << 20
	// minTileCost bounds the index: there is at most one tile for this much of the size.
	minTileCost = 1024
	// spareSegments allows for the short segments that restarts and faults leave.
	spareSegments = 512
	// maxCopyBudget bounds how long copying forward can keep the writer from new tiles.
	maxCopyBudget = 1 << 30
)

var errNoRoom = errors.New("no room is left, even with every tile deleted")

func wholeBlocks(size int64) int64 { return (size + fsBlockSize - 1) / fsBlockSize * fsBlockSize }

// segmentSize is 1/64 of the limit, or up to 1/8 where that keeps files from being tiny.
func (t *Tier) segmentSize() int64 {
	return min(max(t.limit/64, min(t.limit/8, 1<<20)), maxSegmentSize)
}

func (t *Tier) used() int64 { return t.segmentBytes + t.otherBytes + t.reserved }

// fits reports whether size more bytes stay within the limit. It allows for a new file's header and last block.
func (t *Tier) fits(size int64) bool { return t.used()+size+2*fsBlockSize <= t.limit }

// needsEviction reports whether to evict before writing size bytes. It keeps a segment's worth
// free, for tiles that are copied forward and for growth that upkeep has not yet measured.
func (t *Tier) needsEviction(size int64) bool {
	return !t.fits(size+t.segmentSize()+2*fsBlockSize) ||
		t.segmentTiles >= t.limit/minTileCost ||
		int64(len(t.segments)) > t.limit/maxSegmentSize+spareSegments
}

// makeRoom evicts until size more bytes can be written.
func (t *Tier) makeRoom(size int64) error {
	t.copyBudget = min(t.copyBudget, t.limit/2)
	for t.needsEviction(size) && len(t.segments) > 0 {
		if err := t.evictOldest(); err != nil {
			return err
		}
	}
	if !t.fits(size) {
		return errNoRoom
	}
	return nil
}

func (t *Tier) evictOldest() error {
	if err := t.flush(); err != nil { // the index must know of every newer copy
		return err
	}
	s := t.segments[0]
	if s == t.active {
		t.active = nil
	}
	entries, err := s.table()
	if err != nil {
		t.evictions.Add(uint64(t.index.removeSegment(s.id)))
		return t.delete(s)
	}
	copyErr := t.copyForward(s, entries)
	for _, e := range entries {
		if t.index.remove(e.key.Hash(), s.locate(e)) {
			t.evictions.Add(1)
		}
	}
	return errors.Join(copyErr, t.delete(s))
}

// copyForward rewrites a segment's tiles that are in use. Each byte of a new tile adds
// one to the budget that copying uses up, so copying at most doubles what is written.
func (t *Tier) copyForward(s *segment, entries []entry) error {
	now := time.Now().UnixNano()
	for _, e := range entries {
		at, ok := t.index.peek(e.key.Hash())
		if !ok || !at.same(s.locate(e)) { // it has been replaced
			continue
		}
		inUse := at.used() || (t.options.InUse != nil && t.options.InUse(e.key))
		if !inUse {
			continue
		}
		size := int64(e.length) + 128 // with its frame and table entry
		if size > t.copyBudget || !t.fits(size) {
			continue
		}
		if found, _ := t.readTile(s, e.key, at, ReadOptions{}); found != nil && found.KeepUntil > now {
			t.copyBudget -= size
			if err := t.append(e.key, found); err != nil {
				return err
			}
		}
	}
	return t.flush()
}

// delete removes a segment that the index no longer points into. If the file cannot
// be removed, it still counts towards the size.
func (t *Tier) delete(s *segment) error {
	t.byID.Delete(s.id)
	s.close() // first, for Windows
	if err := os.Remove(s.file.Name()); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	t.segments = slices.DeleteFunc(t.segments, func(other *segment) bool { return other == s })
	t.account(s, -1)
	return nil
}

package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// upkeep reacts to changes from outside the tier: purge rules grow, space is freed, files are deleted.
func (t *Tier) upkeep() {
	t.mu.Lock()
	defer t.mu.Unlock()
	defer t.publishSizes()
	if t.lock != nil && deleted(t.lock) {
		t.log.Warn("disk cache was deleted; starting it again empty")
		t.detach()
	}
	if t.limit < t.options.Size {
		t.limit = min(t.options.Size, max(t.limit, t.used()+freeSpace(t.options.Path)))
	}
	if t.lock == nil {
		return
	}
	t.dropDeletedSegments()
	t.measure()
	if err := t.makeRoom(0); err != nil {
		t.writeFailed(err)
	}
}

// dropDeletedSegments closes files that someone has deleted, whose space is held until then.
func (t *Tier) dropDeletedSegments() {
	ids, err := t.segmentIDs()
	if err != nil {
		return
	}
	for _, s := range slices.Clone(t.segments) {
		if _, found := slices.BinarySearch(ids, s.id); !found {
			if s == t.active {
				t.active = nil
			}
			t.index.removeSegment(s.id)
			_ = t.delete(s) // nothing is left to remove
		}
	}
}

// deleted reports whether an open file's path no longer leads to it.
func deleted(file *os.File) bool {
	named, err := os.Stat(file.Name())
	if err != nil {
		return errors.Is(err, fs.ErrNotExist)
	}
	open, err := file.Stat()
	return err == nil && !os.SameFile(named, open)
}

// measure counts everything but the segments.
func (t *Tier) measure() {
	directories := int64(2 * fsBlockSize)
	if info, err := os.Stat(t.path(tilesDir)); err == nil {
		directories += wholeBlocks(info.Size())
	}
	t.stateBytes = treeSize(t.path(stateDir))
	t.otherBytes = directories + t.stateBytes + treeSize(t.path(purgeDir))
}

func treeSize(root string) (size int64) {
	_ = filepath.WalkDir(root, func(_ string, file fs.DirEntry, err error) error {
		if err == nil {
			if info, err := file.Info(); err == nil {
				size += wholeBlocks(info.Size())
			}
		}
		return nil
	})
	return max(size, fsBlockSize)
}

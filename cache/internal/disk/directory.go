package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
)

// The tier's directory holds these, and anything else in it is left alone.
const (
	lockFile = "lock"
	tilesDir = "tiles"
	stateDir = "state"
	purgeDir = "purge" // counted, and never deleted from
)

func (t *Tier) lockDirectory() error {
	if err := os.MkdirAll(t.options.Path, 0o700); err != nil {
		return err
	}
	file, err := openExisting(t.path(lockFile), os.O_CREATE)
	if err != nil {
		return err
	}
	if err := tryLock(file); err != nil {
		_ = file.Close()
		return err
	}
	t.lock = file
	return nil
}

// openExisting falls back to opening read-only, so that a read-only disk still serves what it has.
func openExisting(path string, flags int) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|flags, 0o600)
	if err != nil {
		if readOnly, readErr := os.Open(path); readErr == nil {
			return readOnly, nil
		}
	}
	return file, err
}

// segmentIDs lists the segment files, oldest first.
func (t *Tier) segmentIDs() ([]uint32, error) {
	files, err := os.ReadDir(t.path(tilesDir))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var ids []uint32
	for _, file := range files {
		if id, ok := parseSegmentName(file.Name()); ok {
			ids, t.nextID = append(ids, id), max(t.nextID, id)
		}
	}
	return ids, nil
}

// load builds the index, and shrinks the directory if the size is smaller than it was.
func (t *Tier) load() {
	ids, err := t.segmentIDs()
	var collectedAt int64
	for i := 0; err == nil && i < len(ids); i++ {
		err = t.loadSegment(ids[i])
		// The tables are garbage once read, and larger than the index. Collecting is cheap this early.
		if t.segmentTiles > collectedAt+100_000 {
			collectedAt = t.segmentTiles
			runtime.GC()
		}
	}
	if err != nil { // files that were not counted could take the directory over its size
		t.writeFailed(err)
		t.detach()
		return
	}
	t.measure()
	t.trimState()
	err = t.makeRoom(0)
	for _, s := range t.segments {
		if err == nil && !s.sealed && s != t.active {
			err = t.seal(s)
		}
	}
	if err != nil {
		t.writeFailed(err)
	}
}

func (t *Tier) loadSegment(id uint32) error {
	file, err := openExisting(t.path(tilesDir, segmentName(id)), 0)
	if err != nil {
		return err
	}
	s := newSegment(id, file)
	info, err := file.Stat()
	if err != nil {
		s.close()
		return err
	}
	s.size = info.Size()
	if s.salt, err = readHeader(file); err != nil {
		if s.size > 0 { // an empty file is only a crash before the first write
			t.foundDamage(file.Name())
		}
		s.sealed = true
		t.add(s)
		_ = t.delete(s) // if this fails, eviction deletes it later
		return nil
	}
	entries, err := readTable(file, s.size, s.salt)
	if s.sealed = err == nil; !s.sealed {
		var damaged int
		if entries, damaged, err = scan(file, s.size, s.salt); err != nil {
			t.readFailed(err)
		}
		for range damaged {
			t.foundDamage(file.Name())
		}
		s.entries = entries
	}
	for _, e := range entries {
		t.index.set(e.key.Hash(), s.locate(e))
	}
	s.tiles = len(entries)
	t.add(s)
	return nil
}

// attach takes the directory if it is not ours: it could not be used at the start, or was deleted since.
// Its tiles are removed, because the purge rules beside them may not have been loaded.
func (t *Tier) attach() error {
	if t.lock != nil {
		return nil
	}
	if err := t.lockDirectory(); err != nil {
		return err
	}
	ids, err := t.segmentIDs()
	for i := 0; err == nil && i < len(ids); i++ {
		err = os.Remove(t.path(tilesDir, segmentName(ids[i])))
	}
	if err != nil {
		t.detach()
		return err
	}
	t.measure()
	return nil
}

// detach lets go of the directory and changes nothing in it.
func (t *Tier) detach() {
	for _, s := range t.segments {
		t.byID.Delete(s.id)
		s.close()
	}
	t.index.clear()
	if t.lock != nil {
		_ = t.lock.Close()
	}
	t.files = files{nextID: t.nextID, limit: t.limit, reserved: t.reserved, copyBudget: t.copyBudget}
}

func (t *Tier) release() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.sealActive(); err != nil {
		t.writeFailed(err)
	}
	t.detach()
	t.released = true
}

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
	directories := int64(2 * blockSize)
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
	return max(size, blockSize)
}

package disk

import (
	"errors"
	"io/fs"
	"os"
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

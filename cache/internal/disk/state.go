package disk

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
)

// stateQuota is the part of the size that state may take from tiles.
func (t *Tier) stateQuota() int64 { return t.options.Size / 4 }

// WriteState implements state.Disk.
func (t *Tier) WriteState(size, oldSize int64, write func() error) error {
	var held int64
	err := t.reserve(wholeBlocks(size), wholeBlocks(oldSize))
	if err == nil {
		held, err = wholeBlocks(size), write() // outside t.mu, because it syncs and tiles should not wait for that
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.reserved -= held
	t.measure()
	switch _, fromDisk := errors.AsType[*fs.PathError](err); {
	case err == nil:
		t.stateAlarm.clear()
	case fromDisk: // one fault gets one line, whether state or a tile meets it first
		t.writeFailed(err)
	default:
		t.errors.Add(1)
		if !t.writeAlarm.raised.Load() {
			t.stateAlarm.raise(func() {
				t.options.Log.Warn("state cannot be saved, so a restart would lose recent changes to it", "path", t.path(stateDir), "error", err)
			})
		}
	}
	return err
}

func (t *Tier) reserve(size, oldSize int64) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.released {
		return errors.New("the disk cache is closed")
	}
	if err := t.attach(); err != nil {
		return err
	}
	if total := t.stateBytes - oldSize + size; total > t.stateQuota() {
		return fmt.Errorf("it needs %d bytes, which is over a quarter of cache.disk.size", total)
	}
	if err := t.makeRoom(size); err != nil {
		return err
	}
	t.reserved += size
	return nil
}

// trimState deletes the largest state files until the rest fit a size that has been lowered.
func (t *Tier) trimState() {
	files, _ := os.ReadDir(t.path(stateDir)) // what cannot be listed cannot be deleted either
	var infos []fs.FileInfo
	for _, file := range files {
		if info, err := file.Info(); err == nil {
			infos = append(infos, info)
		}
	}
	slices.SortFunc(infos, func(a, b fs.FileInfo) int { return cmp.Compare(b.Size(), a.Size()) })
	for _, info := range infos {
		if t.stateBytes > t.stateQuota() && os.Remove(t.path(stateDir, info.Name())) == nil {
			t.options.Log.Warn("deleted saved state that is over a quarter of cache.disk.size", "name", info.Name())
			t.measure()
		}
	}
}

package disk

import (
	"runtime"
)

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
	s.sealed = err == nil
	if !s.sealed {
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

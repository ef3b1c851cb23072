package disk

import (
	"crypto/rand"
	"errors"
	"os"

	"foretile/tile"
)

const maxBatch = 1 << 20

// files is the writer's view of the directory. Every method that uses it needs Tier.mu.
type files struct {
	lock     *os.File   // nil while the directory is not ours
	released bool       // by Close, for good
	segments []*segment // oldest first
	active   *segment   // the last of segments if it takes more tiles, else nil
	nextID   uint32

	batch   []byte // frames for the active segment that are not yet written
	batched int    // how many

	limit        int64 // Options.Size, or less if the file system has no more to give
	segmentBytes int64
	segmentTiles int64
	otherBytes   int64 // directories, purge rules and state
	stateBytes   int64
	reserved     int64 // for state files that are being written
	copyBudget   int64 // bytes that eviction may copy forward
}

// write stores tiles, and returns how many it stored. After an error none count.
func (t *Tier) write(tiles []keyedTile) (written int, err error) {
	if len(tiles) > 0 {
		if err := t.attach(); err != nil {
			return 0, err
		}
	}
	for _, queued := range tiles {
		if t.tooLarge(queued.tile) {
			t.forgetOlder(queued.key)
			continue
		}
		size := frameBound(queued.tile)
		if err = t.makeRoom(size); err == nil {
			err = t.append(queued.key, queued.tile)
		}
		if err != nil {
			return 0, errors.Join(err, t.flush())
		}
		t.copyBudget = min(t.copyBudget+size, maxCopyBudget)
		written++
	}
	if err := t.flush(); err != nil {
		return 0, err
	}
	return written, nil
}

func (t *Tier) tooLarge(stored *tile.Tile) bool {
	return frameBound(stored) > t.options.Size/4 || queueCost(stored) > maxQueuedBytes
}

// append adds a tile to the batch. The caller has checked that there is room.
func (t *Tier) append(key tile.Key, stored *tile.Tile) error {
	if t.active != nil && !t.activeHasRoom(stored) {
		if err := t.sealActive(); err != nil {
			return err
		}
	}
	if t.active == nil {
		if err := t.startSegment(); err != nil {
			return err
		}
	}
	t.options.Budget.Queued(len(stored.Body)) // for its copy in the batch, which a large tile fills
	defer t.options.Budget.Queued(-len(stored.Body))
	s := t.active
	t.account(s, -1)
	var e entry
	t.batch, e = appendFrame(t.batch, s.salt, s.size, key, stored)
	t.batched++
	s.entries, s.size, s.tiles = append(s.entries, e), int64(e.offset+e.length), s.tiles+1
	t.account(s, +1)
	if len(t.batch) >= maxBatch {
		return t.flush()
	}
	return nil
}

func (t *Tier) activeHasRoom(stored *tile.Tile) bool {
	size := t.segmentSize()
	return t.active.cost()+frameBound(stored) <= size && int64(t.active.tiles) < size/minTileCost
}

// flush writes the batch, and only then lets readers find its tiles.
func (t *Tier) flush() error {
	s := t.active
	if len(t.batch) == 0 {
		return nil
	}
	start, kept := s.size-int64(len(t.batch)), len(s.entries)-t.batched
	_, err := t.options.writeAt(s.file, t.batch, start)
	t.batch, t.batched = t.batch[:0], 0
	if cap(t.batch) > 2*maxBatch {
		t.batch = nil
	}
	if err != nil {
		// The next write starts a new file. This one is still counted at its full size, since
		// part of the batch may be in it.
		t.account(s, -1)
		s.entries, t.active = s.entries[:kept], nil
		t.account(s, +1)
		if kept == 0 {
			_ = t.delete(s) // if this fails, eviction deletes it later
		}
		return err
	}
	for _, e := range s.entries[kept:] {
		t.index.set(e.key.Hash(), s.locate(e))
	}
	return nil
}

func (t *Tier) startSegment() error {
	if err := os.MkdirAll(t.path(tilesDir), 0o700); err != nil {
		return err
	}
	t.nextID++
	file, err := os.OpenFile(t.path(tilesDir, segmentName(t.nextID)), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	s := newSegment(t.nextID, file)
	_, _ = rand.Read(s.salt[:]) // never fails
	t.batch, s.size = append(append(t.batch, segmentMagic...), s.salt[:]...), headerSize
	t.active = s
	t.add(s)
	return nil
}

func (t *Tier) sealActive() error {
	s := t.active
	if s == nil {
		return nil
	}
	if err := t.flush(); err != nil {
		return err
	}
	t.active = nil
	return t.seal(s)
}

// seal appends a segment's table, so that the next start need not read the whole file.
func (t *Tier) seal(s *segment) error {
	table := encodeTable(s.salt, s.entries)
	if _, err := t.options.writeAt(s.file, table, s.size); err != nil {
		return err
	}
	s.size, s.entries, s.sealed = s.size+int64(len(table)), nil, true
	return nil
}

func (t *Tier) add(s *segment) {
	t.segments = append(t.segments, s)
	t.byID.Store(s.id, s)
	t.account(s, +1)
}

// account adds a segment to the totals or, with a sign of -1, takes it out so that it can be changed.
func (t *Tier) account(s *segment, sign int64) {
	t.segmentBytes += sign * s.cost()
	t.segmentTiles += sign * int64(s.tiles)
}

package disk

import (
	"errors"
	"io"
	"os"
	"sync/atomic"
	"time"

	"foretile/cache/internal/record"
	"foretile/internal/splice"
	"foretile/tile"
)

const (
	maxBlockedReads = 64 // each holds a thread
	readTimeout     = 2 * time.Second
)

var (
	errReadTimeout = errors.New("a read took over " + readTimeout.String())
	errDiskBusy    = errors.New("the disk is busy")
	errNotCached   = errors.New("the record is not in the page cache")
)

// ReadOptions say how a tile may be read.
type ReadOptions struct {
	// Spare, if not nil, is a buffer that the tile's body may be put in, which may grow it.
	Spare *[]byte
	// MayRead, if not nil, is asked first, with the record's size.
	MayRead func(size int64) bool
	// NoWait makes a miss of a record that the page cache cannot give at once.
	NoWait bool
	// Pipes, if not nil, lets Read leave a large body in a pipe.
	Pipes *splice.Pool
}

// reader reads records without letting a disk that has stopped answering hold up requests.
type reader struct {
	readAt func(*os.File, []byte, int64) (int, error)
	// direct is set while the system can read from its page cache without blocking.
	direct  atomic.Bool
	slots   chan struct{} // one for each blocking read
	overdue atomic.Int32  // reads that timed out and have not yet returned
}

func (r *reader) init(readAt func(*os.File, []byte, int64) (int, error)) {
	r.readAt, r.slots = readAt, make(chan struct{}, maxBlockedReads)
	if readAt == nil {
		r.readAt = (*os.File).ReadAt
		r.direct.Store(true)
	}
}

func (r *reader) read(s *segment, buf []byte, offset int64, noWait bool) error {
	if r.direct.Load() {
		n, supported := readCached(s, buf, offset)
		if n == len(buf) {
			return nil
		}
		if !supported {
			r.direct.Store(false)
		}
		buf, offset = buf[n:], offset+int64(n)
	}
	if noWait {
		return errNotCached
	}
	return r.readBlocking(s.file, buf, offset)
}

// readBlocking may leave a goroutine writing to buf, so buf is garbage after an error.
func (r *reader) readBlocking(file *os.File, buf []byte, offset int64) error {
	if r.overdue.Load() > 0 {
		return errDiskBusy
	}
	timeout := time.NewTimer(readTimeout)
	defer timeout.Stop()
	select {
	case r.slots <- struct{}{}:
	case <-timeout.C:
		return errDiskBusy
	}
	done := make(chan error, 1)
	go func() {
		_, err := r.readAt(file, buf, offset)
		<-r.slots
		done <- err
	}()
	select {
	case err := <-done:
		return err
	case <-timeout.C:
		r.overdue.Add(1)
		go func() {
			<-done // the caller has been told of the timeout
			r.overdue.Add(-1)
		}()
		return errReadTimeout
	}
}

func (t *Tier) find(key tile.Key, how ReadOptions) (*tile.Tile, *splice.Pipe) {
	hash := key.Hash()
	// An eviction can move the tile and close its segment between the look-up and
	// the read. A second look-up then finds the copy.
	for range 2 {
		queued, at, written := t.index.use(key, hash)
		if !written {
			return queued, nil
		}
		if how.MayRead != nil && !how.MayRead(int64(at.length())) {
			return nil, nil
		}
		s, ok := t.byID.Load(at.segment)
		if !ok {
			continue
		}
		if found, pipe, err := t.spliceOrRead(s, key, at, how); !errors.Is(err, os.ErrClosed) {
			return found, pipe
		}
	}
	return nil, nil
}

// readTile counts and logs its own faults.
func (t *Tier) readTile(s *segment, key tile.Key, at location, how ReadOptions) (*tile.Tile, error) {
	encoded := bufferFor(at.length(), how.Spare)
	err := t.reader.read(s, encoded, int64(at.offset), how.NoWait)
	if err != nil && how.Spare != nil && !how.NoWait {
		*how.Spare = nil // a read that timed out may yet write to it
	}
	switch {
	case errors.Is(err, os.ErrClosed), errors.Is(err, errDiskBusy), errors.Is(err, errNotCached):
		return nil, err
	case errors.Is(err, io.EOF): // the file was cut short
		encoded = nil
	case err != nil:
		t.readFailed(err)
		return nil, err
	}
	if t.reader.overdue.Load() == 0 && t.readAlarm.clear() {
		t.log.Info("disk cache is readable again")
	}
	stored, found, err := record.Parse(encoded)
	if err != nil && t.index.remove(key.Hash(), at) {
		t.foundDamage(s.file.Name())
	}
	if stored != key {
		return nil, err
	}
	return found, err
}

// Peek is Read, but counts no hit and does not mark the tile as used, which would have it copied forward.
func (t *Tier) Peek(key tile.Key, mayRead func(size int64) bool) *tile.Tile {
	shard := t.index.lock(key.Hash())
	queued := shard.queued[key]
	shard.mu.Unlock()
	if queued != nil {
		return queued
	}
	return t.peekWritten(key, mayRead)
}

func (t *Tier) peekWritten(key tile.Key, mayRead func(size int64) bool) *tile.Tile {
	at, written := t.index.peek(key.Hash())
	s, open := t.byID.Load(at.segment)
	if !written || !open || mayRead != nil && !mayRead(int64(at.length())) {
		return nil
	}
	found, _ := t.readTile(s, key, at, ReadOptions{}) // counted and logged there
	return found
}

// Package disk is the tier that outlives the process. Tiles are appended to a log of
// segment files and found through an index in memory. Room is made by deleting the oldest
// segment, after copying forward its tiles that are still in use.
//
// Nothing is synced: every record has a checksum, so what a crash tears is a miss.
package disk

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"foretile/internal/state"
	"foretile/internal/stats"
	"foretile/tile"
)

// ErrLocked means that another process is using the directory.
var ErrLocked = errors.New("another foretile is using this disk cache; stop it, or give each proxy a directory of its own")

// closeTimeout bounds the wait for a disk that has stopped answering.
const closeTimeout = 10 * time.Second

// Options are the settings of a Tier.
type Options struct {
	Path string
	Size int64
	// InUse reports a tile that is being served from memory, which the disk would
	// otherwise take for idle. It may be nil.
	InUse func(tile.Key) bool
	Log   *slog.Logger

	// Tests replace these to inject faults.
	readAt, writeAt func(*os.File, []byte, int64) (int, error)
}

// Tier is the disk tier. It implements cache.Tier.
type Tier struct {
	options Options
	state   *state.Store

	index  index
	byID   *xsync.Map[uint32, *segment]
	queue  queue
	reader reader

	// mu guards the files, and is held across disk I/O. Requests never take it.
	mu sync.Mutex
	files

	stop, stopped chan struct{}

	readAlarm, writeAlarm, stateAlarm, damageAlarm alarm

	bytes                                             atomic.Int64
	hits, writes, evictions, errors, corrupt, dropped atomic.Uint64
}

// Open loads the index of the cache in a directory, and starts writing. Its only error is
// ErrLocked: a directory that cannot be used is logged, and tried again until it can.
func Open(options Options) (*Tier, error) {
	if options.writeAt == nil {
		options.writeAt = (*os.File).WriteAt
	}
	t := &Tier{options: options, byID: xsync.NewMap[uint32, *segment](), stop: make(chan struct{}), stopped: make(chan struct{})}
	t.queue.wake = make(chan struct{}, 1)
	t.reader.init(options.readAt)
	t.limit, t.credit = options.Size, maxCredit
	switch err := t.lockDirectory(); {
	case errors.Is(err, ErrLocked):
		return nil, fmt.Errorf("%s: %w", options.Path, err)
	case err != nil:
		t.writeFailed(err)
	default:
		t.load()
	}
	t.state = state.Open(t.path(stateDir), t, options.Log)
	go t.run()
	return t, nil
}

// State returns the store for other parts' state, which shares the tier's size bound.
func (t *Tier) State() *state.Store { return t.state }

// Read returns a tile, or nil. A miss makes no system call. If spare is not nil, the tile's
// body may be put in it, which may grow it.
func (t *Tier) Read(key tile.Key, spare *[]byte) *tile.Tile {
	found := t.find(key, spare)
	if found != nil {
		t.hits.Add(1)
	}
	return found
}

// Stats describes the tier.
func (t *Tier) Stats() stats.Tier {
	return stats.Tier{
		Name:      "disk",
		Healthy:   !t.readAlarm.raised.Load() && !t.writeAlarm.raised.Load(),
		Bytes:     t.bytes.Load(),
		Capacity:  t.options.Size,
		Tiles:     t.index.count.Load(),
		Hits:      t.hits.Load(),
		Writes:    t.writes.Load(),
		Evictions: t.evictions.Load(),
		Errors:    t.errors.Load(),
		Corrupt:   t.corrupt.Load(),
		Dropped:   t.dropped.Load(),
	}
}

// Close writes the queued tiles and releases the directory. Call it once.
func (t *Tier) Close() {
	close(t.stop)
	if !waitFor(t.stopped, closeTimeout) {
		t.options.Log.Warn("disk cache did not finish writing in time", "path", t.options.Path)
	}
}

func (t *Tier) path(names ...string) string {
	return filepath.Join(t.options.Path, filepath.Join(names...))
}

// Package disk is the tier that outlives the process. Tiles are appended to a log of
// segment files and found through an index in memory. Room is made by deleting the oldest
// segment, after copying forward its tiles that are still in use.
//
// Nothing is synced: every record has a checksum, so one that a crash left half written is a miss.
package disk

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"
	"golang.org/x/time/rate"

	"foretile/internal/budget"
	"foretile/internal/splice"
	"foretile/internal/state"
	"foretile/internal/stats"
	"foretile/tile"
)

var errLocked = errors.New("another foretile is using this disk cache; stop it, or give each proxy a directory of its own")

// closeTimeout bounds the wait for a disk that has stopped answering.
const closeTimeout = 10 * time.Second

// Options are the settings of a Tier.
type Options struct {
	Path string
	Size int64
	// InUse reports a tile that is being served from memory, which the disk would
	// otherwise take for idle. It may be nil.
	InUse func(tile.Key) bool
	// Budget is told of the writes that wait. It may be nil.
	Budget *budget.Budget
	Log    *slog.Logger

	// Tests replace these to inject faults.
	readAt, writeAt func(*os.File, []byte, int64) (int, error)
}

// Tier is the disk tier.
type Tier struct {
	options Options
	log     *slog.Logger // names the directory in each line
	state   *state.Store

	index    index
	byID     *xsync.Map[uint32, *segment]
	queue    queue
	reader   reader
	verified verifiedRecords

	// mu guards the files, and is held across disk I/O. Requests never take it.
	mu sync.Mutex
	files

	stopWriter func()

	readAlarm, writeAlarm, stateAlarm alarm
	damageLog                         rate.Sometimes

	bytes, room                                       atomic.Int64
	hits, writes, evictions, errors, corrupt, dropped atomic.Uint64
}

// Open loads the index of the cache in a directory, and starts writing. It fails only if another
// process has the directory. One that cannot be used is logged, and tried again until it can.
func Open(options Options) (*Tier, error) {
	if options.writeAt == nil {
		options.writeAt = (*os.File).WriteAt
	}
	t := &Tier{options: options, log: options.Log.With("path", options.Path), byID: xsync.NewMap[uint32, *segment]()}
	for _, throttle := range []*rate.Sometimes{&t.readAlarm.throttle, &t.writeAlarm.throttle, &t.stateAlarm.throttle, &t.damageLog} {
		throttle.Interval = quietPeriod
	}
	t.queue.wake, t.queue.hurry = make(chan struct{}, 1), make(chan struct{}, 1)
	t.reader.init(options.readAt)
	t.limit, t.copyBudget = options.Size, maxCopyBudget
	switch err := t.lockDirectory(); {
	case errors.Is(err, errLocked):
		return nil, fmt.Errorf("%s: %w", options.Path, err)
	case err != nil:
		t.writeFailed(err)
	default:
		t.load()
	}
	t.publishSizes()
	t.state = state.Open(t.path(stateDir), t, options.Log)
	t.stopWriter = t.inBackground(t.runWriter, "disk cache did not finish writing in time")
	return t, nil
}

// State returns the store for other parts' state, which shares the tier's size bound.
func (t *Tier) State() *state.Store { return t.state }

// Read returns a tile, or nil. A miss makes no system call. If it also returns
// a pipe, the tile's Body has the right length, but does not hold its bytes until the pipe's Fill.
func (t *Tier) Read(key tile.Key, how ReadOptions) (*tile.Tile, *splice.Pipe) {
	found, pipe := t.find(key, how)
	if found != nil {
		t.hits.Add(1)
	}
	return found, pipe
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

// publishSizes needs t.mu, which those who read the sizes then do not.
func (t *Tier) publishSizes() {
	t.bytes.Store(t.used())
	t.room.Store(t.limit)
}

// Close writes the queued tiles and releases the directory. Call it once.
func (t *Tier) Close() { t.stopWriter() }

// inBackground starts a goroutine. stop ends its context and waits for it, or after closeTimeout logs a warning.
func (t *Tier) inBackground(run func(context.Context), warning string) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		run(ctx)
	}()
	return func() {
		cancel()
		select {
		case <-done:
		case <-time.After(closeTimeout):
			t.log.Warn(warning)
		}
	}
}

func (t *Tier) path(names ...string) string {
	return filepath.Join(t.options.Path, filepath.Join(names...))
}

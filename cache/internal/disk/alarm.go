package disk

import (
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// quietPeriod is the least time between two log lines about one kind of fault.
const quietPeriod = time.Minute

// alarm gives a fault one log line when it starts and one when it ends.
type alarm struct {
	raised, logged atomic.Bool
	throttle       rate.Sometimes // for a fault that comes and goes
}

// raise calls log if the fault is to be logged.
func (a *alarm) raise(log func()) {
	a.raised.Store(true)
	if !a.logged.Load() {
		a.throttle.Do(func() { a.logged.Store(true); log() })
	}
}

// clear reports whether to log the recovery. Every read calls it, so with no fault it writes nothing.
func (a *alarm) clear() bool {
	if a.raised.Load() {
		a.raised.Store(false)
	}
	return a.logged.Load() && a.logged.Swap(false)
}

func (t *Tier) readFailed(err error) {
	t.errors.Add(1)
	t.readAlarm.raise(func() { t.log.Error("disk cache cannot be read; its tiles are misses until it can", "error", err) })
}

// writeFailed needs t.mu.
func (t *Tier) writeFailed(err error) {
	t.errors.Add(1)
	// On a full file system, keep to the room that there is, so that new tiles still replace old ones.
	if isFull(err) {
		t.limit = min(t.limit, t.used()) // upkeep raises it again
	}
	t.writeAlarm.raise(func() {
		t.log.Error("disk cache cannot be written; new tiles are not kept on disk until it can", "error", err)
	})
}

func (t *Tier) foundDamage(file string) {
	t.corrupt.Add(1)
	t.damageLog.Do(func() { t.options.Log.Warn("disk cache holds damaged tiles; they are fetched again", "file", file) })
}

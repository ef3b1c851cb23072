package disk

import (
	"sync"
	"sync/atomic"
	"time"
)

// quietPeriod is the least time between two log lines about one kind of fault.
const quietPeriod = time.Minute

// alarm gives a fault one log line when it starts and one when it ends.
type alarm struct {
	raised atomic.Bool

	mu        sync.Mutex
	announced bool
	last      time.Time
}

// raise reports whether to log the fault.
func (a *alarm) raise() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.raised.Store(true)
	if a.announced || !a.last.IsZero() && time.Since(a.last) < quietPeriod {
		return false
	}
	a.announced, a.last = true, time.Now()
	return true
}

// clear reports whether to log the recovery.
func (a *alarm) clear() bool {
	if !a.raised.Load() {
		return false
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.raised.Store(false)
	announced := a.announced
	a.announced = false
	return announced
}

func (t *Tier) readFailed(err error) {
	t.errors.Add(1)
	if t.readAlarm.raise() {
		t.options.Log.Error("disk cache cannot be read; its tiles are misses until it can", "path", t.options.Path, "error", err)
	}
}

// writeFailed needs t.mu.
func (t *Tier) writeFailed(err error) {
	t.errors.Add(1)
	t.noteFull(err)
	if t.writeAlarm.raise() {
		t.options.Log.Error("disk cache cannot be written; new tiles are not kept on disk until it can", "path", t.options.Path, "error", err)
	}
}

func (t *Tier) foundDamage(file string) {
	t.corrupt.Add(1)
	if t.damageAlarm.raise() {
		t.options.Log.Warn("disk cache holds damaged tiles; they are fetched again", "file", file)
	}
	t.damageAlarm.clear()
}

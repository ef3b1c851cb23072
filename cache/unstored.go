package cache

import (
	"errors"
	"sync/atomic"
	"time"

	"foretile/tile"
	"foretile/upstream"
)

// unstoredSlots bounds the fetches that are remembered. A new one replaces the one in its slot.
const unstoredSlots = 4096

// Unstored is a fetch that failed, or whose tile was not kept.
type Unstored struct {
	Reason upstream.Reason
	// Failure is nil if the tile was served.
	Failure *upstream.Error
	Time    time.Time

	key tile.Key
}

// unstoredTable remembers recent fetches that stored nothing, for Inspect.
type unstoredTable [unstoredSlots]atomic.Pointer[Unstored]

func (u *unstoredTable) slot(key tile.Key) *atomic.Pointer[Unstored] {
	return &u[key.Hash()%unstoredSlots]
}

func (u *unstoredTable) find(key tile.Key) *Unstored {
	if last := u.slot(key).Load(); last != nil && last.key == key {
		return last
	}
	return nil
}

// note records how a tile's fetch ended.
func (u *unstoredTable) note(key tile.Key, got found) {
	failure, failed := errors.AsType[*upstream.Error](got.err)
	switch {
	case failed:
		brief := *failure
		brief.Explanation = nil // the origin's own answer, which may be large
		u.slot(key).Store(&Unstored{Reason: failure.Reason, Failure: &brief, Time: time.Now(), key: key})
	case got.notStored != "":
		u.slot(key).Store(&Unstored{Reason: got.notStored, Time: time.Now(), key: key})
	case got.err == nil:
		u.slot(key).CompareAndSwap(u.find(key), nil)
	}
}

package purge

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// smallestStep is how far the wall clock must fall behind elapsed time to count as set back.
	smallestStep = int64(50 * time.Millisecond)
	// longestCatchUp bounds how long a purged area is refetched after the clock was set back.
	longestCatchUp = int64(5 * time.Minute)
)

// clock is the wall clock that tiles are stamped with, in Unix nanoseconds.
type clock struct {
	now     func() int64
	reading atomic.Int64 // taken every second, and for every rule

	mu     sync.Mutex
	readAt time.Time // monotonic
	peak   int64     // where the clock stood when it was last set back
}

// latest returns the highest stamp that a tile fetched here so far can have.
func (c *clock) latest() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	expected := c.reading.Load() + int64(time.Since(c.readAt))
	now := c.now()
	if !c.readAt.IsZero() && expected-now > smallestStep {
		c.peak = max(c.peak, expected)
	}
	c.reading.Store(now)
	c.readAt = time.Now()
	return min(max(now, c.peak), now+longestCatchUp)
}

// isFuture only reads the clock for a recent stamp.
func (c *clock) isFuture(stamp int64) bool { return stamp > c.reading.Load() && stamp > c.now() }

// lead bounds how far a proxy's clock is ahead of a Redis node's.
type lead struct{ low, high int64 }

// narrow combines two measurements. If they disagree, a clock has moved and the new one counts.
func (l lead) narrow(next lead) lead {
	if both := (lead{max(l.low, next.low), min(l.high, next.high)}); l != (lead{}) && both.low <= both.high {
		return both
	}
	return next
}

// A lag is a rule whose time was still ahead of this proxy's clock when it came into force here.
type lag struct{ cutoff, time int64 }

// lags is sorted by both fields.
type lags []lag

func (list lags) search(stamp int64) int {
	i, _ := slices.BinarySearchFunc(list, stamp, func(l lag, stamp int64) int { return cmp.Compare(l.time, stamp) })
	return i
}

// local turns another proxy's stamp into one that is no later than the cutoff
// of any rule that the original does not outdate.
func (list lags) local(stamp int64) int64 {
	if i := list.search(stamp); i < len(list) {
		return min(stamp, list[i].cutoff)
	}
	return stamp
}

func (list lags) with(r *rule) lags {
	if list.local(r.id.time()) <= r.cutoff {
		return list
	}
	end := list.search(r.id.time())
	start := end
	for start > 0 && list[start-1].cutoff >= r.cutoff {
		start--
	}
	return slices.Replace(list, start, end, lag{r.cutoff, r.id.time()})
}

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

// latest returns the highest timestamp that a tile fetched here so far can have. That is now,
// unless the clock has been set back.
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

// isFuture reports a timestamp that is ahead of the clock. To be cheap, it reads the clock only for a recent one.
func (c *clock) isFuture(stamp int64) bool { return stamp > c.reading.Load() && stamp > c.now() }

// offset bounds how far a proxy's clock is ahead of a Redis node's.
type offset struct{ low, high int64 }

// narrow combines two measurements. If they disagree, a clock has moved and the new one counts.
func (o offset) narrow(next offset) offset {
	if both := (offset{max(o.low, next.low), min(o.high, next.high)}); o != (offset{}) && both.low <= both.high {
		return both
	}
	return next
}

// A futureRule is a rule whose time was still ahead of this proxy's clock when it came into force here,
// so that its cutoff is earlier than its time. A tile that a proxy with a faster clock fetched between
// the two is older than the purge, but would pass the cutoff. futureRules.local corrects for that.
type futureRule struct{ cutoff, time int64 }

// futureRules is sorted by both fields.
type futureRules []futureRule

func (list futureRules) search(stamp int64) int {
	i, _ := slices.BinarySearchFunc(list, stamp, func(r futureRule, stamp int64) int { return cmp.Compare(r.time, stamp) })
	return i
}

// local moves another proxy's timestamp back, if need be, to the cutoff of the first rule whose time is not before it.
func (list futureRules) local(stamp int64) int64 {
	if i := list.search(stamp); i < len(list) {
		return min(stamp, list[i].cutoff)
	}
	return stamp
}

// with adds a rule, unless the list already has its effect, and drops the entries that it makes needless.
func (list futureRules) with(r *rule) futureRules {
	if list.local(r.id.time()) <= r.cutoff {
		return list
	}
	end := list.search(r.id.time())
	start := end
	for start > 0 && list[start-1].cutoff >= r.cutoff {
		start--
	}
	return slices.Replace(list, start, end, futureRule{r.cutoff, r.id.time()})
}

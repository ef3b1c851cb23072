package predict

import (
	"math"
	"time"
)

const (
	// The peak number of other fetches at once, and the share of fetches that failed, halve in these times.
	peakHalfLife    = 20 * second
	failureHalfLife = 30 * second
	// recentFetches is about how many fetches the recent latency and failures cover.
	recentFetches = 8
	// The usual latency is the mean of the first settleFetches, and then a moving average over about usualTime.
	settleFetches = 32
	usualTime     = 120 * second
	// Prefetch eases off from easeAt times the usual latency, and stops at haltAt times.
	// latencySlack is added to both, so that the jitter of a quick origin is not a slowdown.
	easeAt       = 1.5
	haltAt       = 3.0
	latencySlack = float64(25 * millisecond)
	// Prefetch may use leastShare of an idle origin's slots, however high the peak has been.
	leastShare = 0.375
	// Clients are left peakMargin times their peak, since many wrong guesses at once make a larger one.
	peakMargin = 2
	// maxFailures is reached by three failures in a row.
	maxFailures = 0.3
)

// load tracks how busy, slow and unreliable an origin is.
type load struct {
	prefetches    int     // in flight
	peak          float64 // of other fetches at once
	recent, usual float64 // latency
	failures      float64
	answers       int
	answeredAt    int64
}

// Answered reports a fetch, for any reason, that gave a tile.
func (o *Origin) Answered(took time.Duration, now int64) {
	p := &o.load
	p.answers = min(p.answers+1, settleFetches+1)
	p.recent += (float64(took) - p.recent) / float64(min(p.answers, recentFetches))
	weight := 1 / float64(p.answers)
	if p.answers > settleFetches {
		weight = min(weight, float64(max(now-p.answeredAt, 0))/float64(usualTime))
	}
	p.usual += (float64(took) - p.usual) * weight
	p.failures -= p.failures / recentFetches
	p.answeredAt = now
}

// latency is how long a fetch takes at present.
func (o *Origin) latency() int64 { return int64(o.load.recent) }

// Failed reports a fetch, for any reason, that gave none.
func (o *Origin) Failed() { o.load.failures += (1 - o.load.failures) / recentFetches }

func (p *load) age(elapsed float64) {
	p.peak *= math.Exp2(-elapsed / float64(peakHalfLife))
	p.failures *= math.Exp2(-elapsed / float64(failureHalfLife))
}

// FreeSlots is how many more guesses may be sent to an origin that allows limit fetches at
// once and has busy of them running or queued, guesses included. An eighth of the limit always stays free.
func (o *Origin) FreeSlots(busy, limit int) int {
	p := &o.load
	p.peak = max(p.peak, float64(min(busy-p.prefetches, limit)))
	if p.failures > maxFailures {
		return 0
	}
	// A fetch that has been sent is never cancelled, so leave free the slots that clients may soon need.
	share := max(float64(limit)-peakMargin*p.peak, float64(limit)*leastShare)
	slowdown := (p.recent + latencySlack) / (p.usual + latencySlack)
	share *= min((haltAt-slowdown)/(haltAt-easeAt), 1)
	return max(min(int(math.Ceil(share))-p.prefetches, max(limit*7/8, 1)-busy), 0)
}

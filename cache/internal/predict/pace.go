package predict

import (
	"math"
	"time"
)

const (
	// The peak of other work, and the share of fetches that failed, halve in these times.
	peakHalfLife    = 20 * second
	failureHalfLife = 30 * second
	// recentFetches is about how many fetches the recent latency and failures cover.
	recentFetches = 8
	// The usual latency is the mean of the first settleFetches, and then follows in about usualTime.
	settleFetches = 32
	usualTime     = 120 * second
	// Prefetch eases off from easeAt times the usual latency, and stops at haltAt times.
	// latencySlack is added to both, so that the jitter of a quick origin is not a slowdown.
	easeAt       = 1.5
	haltAt       = 3.0
	latencySlack = float64(25 * millisecond)
	// leastShare of the slots is open to guesses while idle, however high the peak has been.
	leastShare = 0.375
	// peakMargin allows for a burst larger than the last, as when many guesses are wrong at once.
	peakMargin = 2
	// maxFailures is reached by three failures in a row.
	maxFailures = 0.3
)

// pace tracks how much an origin has to spare.
type pace struct {
	flying        int     // guesses
	peak          float64 // of other fetches at once
	recent, usual float64 // latency
	failures      float64
	answers       int
	answeredAt    int64
}

// Answered reports a fetch, for any reason, that gave a tile.
func (o *Origin) Answered(took time.Duration, now int64) {
	p := &o.pace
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

// Failed reports a fetch, for any reason, that gave none.
func (o *Origin) Failed() { o.pace.failures += (1 - o.pace.failures) / recentFetches }

func (p *pace) age(elapsed float64) {
	p.peak *= math.Exp2(-elapsed / float64(peakHalfLife))
	p.failures *= math.Exp2(-elapsed / float64(failureHalfLife))
}

// Room is how many more guesses may be sent to an origin that allows limit fetches at
// once and has busy of them running or queued, guesses included.
func (o *Origin) Room(busy, limit int) int {
	p := &o.pace
	p.peak = max(p.peak, float64(min(busy-p.flying, limit)))
	if p.failures > maxFailures {
		return 0
	}
	// A fetch cannot be called back, so the slots that clients have needed lately stay free.
	share := max(float64(limit)-peakMargin*p.peak, float64(limit)*leastShare)
	slowdown := (p.recent + latencySlack) / (p.usual + latencySlack)
	share *= min((haltAt-slowdown)/(haltAt-easeAt), 1)
	return max(min(int(math.Ceil(share))-p.flying, max(limit*7/8, 1)-busy), 0)
}

package predict

import "math"

const (
	// Tokens are saved up to maxSavings, or what was added in about the last pace if that is more.
	maxSavings = 500
	maxDebt    = 2000
	// margin is taken off the budget, since the shadow cache is not exact. It is doubled when that
	// follows only a sample of the keys.
	margin = 0.01
	// Up to maxShadowMisses are carried over, so that random differences between the caches cancel out.
	maxShadowMisses = 256
	// What is known of an origin's accuracy and displacement halves in memoryPaces.
	memoryPaces = 6
)

// Origin is the budget and the queued guesses of one origin server. The budget is a token bucket:
// every fetch costs a token, and each miss that a cache without prefetch would have had adds 1 + budget.
type Origin struct {
	planner  *Planner
	excluded bool
	load     load
	queue    queue
	// pace is that of its clients, from pacesSeen of their pauses.
	pace      pace
	pacesSeen int

	tokens, recentCredit, totalCredit float64
	// price is the chance that a guess has lately needed in order to be sent.
	price float32
	// shadowMisses counts the shadow cache's misses that no fetch or used prefetch has matched yet.
	shadowMisses int
	accuracy     accuracies
	// These are decaying sums: how many guesses were sent, and the misses that they caused by displacing other tiles.
	sent, causedMisses float64
	totalCaused        float64 // without decay
	recentlySent       float64 // tiles to protect, in about the last pace
	agedAt             int64
}

// credit adds the tokens for a tile that a client needed from the origin. If the shadow cache did not
// miss it, then prefetch displaced it, so it adds none and its fetch comes out of the budget.
func (o *Origin) credit(id uint64) {
	misses := 1.0
	if shadow := &o.planner.shadow; shadow.samples(id) {
		if o.shadowMisses > 0 {
			o.shadowMisses--
		} else {
			misses -= float64(shadow.scale)
			o.causedMisses += float64(shadow.scale)
			o.totalCaused += float64(shadow.scale)
		}
	}
	budget := o.planner.budget - min(o.planner.budget/10, margin*float64(min(o.planner.shadow.scale, 2)))
	o.recentCredit, o.totalCredit = o.recentCredit+budget, o.totalCredit+budget
	o.tokens = min(max(o.tokens+misses*(1+budget), -maxDebt), max(o.recentCredit, maxSavings))
}

// creditHit is credit for a prefetch that a client has asked for.
func (o *Origin) creditHit(id uint64) {
	o.accuracy.markUsed(id)
	o.credit(id)
}

func (o *Origin) advance(now int64) {
	elapsed := float64(now - o.agedAt)
	if math.Abs(elapsed) < float64(100*millisecond) {
		return
	}
	elapsed, o.agedAt = max(elapsed, 0), now
	paces := elapsed / float64(o.pace)
	recent := math.Exp(-paces)
	o.recentCredit, o.recentlySent = o.recentCredit*recent, o.recentlySent*recent
	fade := math.Exp2(-paces / memoryPaces)
	o.sent, o.causedMisses = o.sent*fade, o.causedMisses*fade
	o.accuracy.age(now, fade)
	o.load.age(elapsed)
	o.queue.dropStale(now)
}

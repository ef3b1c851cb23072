package predict

import "math"

const (
	// leastChance is the lowest chance of use at which a guess is sent, however many tokens there are.
	leastChance = 0.05
	// A young budget aims to save only savingsGrowth times the square root of all that was ever added to it,
	// since large savings steady the threshold but are never spent.
	savingsGrowth = 10
	leastSavings  = 2
	maxHeldBack   = 100
	// The misses caused per guess are averaged over displacementPrior more guesses than were sent. The next guess
	// displaces a better tile than the mean one did, the more so as the pool is crowded.
	displacementPrior = 200
	crowdingWeight    = 0.5
	// As crowding grows from overcrowded to twice that, the threshold rises to 1: the tiles would be gone before their clients moved.
	overcrowded = 4
	// The price follows the thresholds of about the last pricesAveraged bursts, each taken as at most maxPrice.
	pricesAveraged = 16
	maxPrice       = 0.6
)

// threshold is the chance of use that a guess needs in order to be sent, if there were more tokens than now.
func (o *Origin) threshold(more float64) float32 {
	// A displaced tile is missed long after the guess that displaced it, so some tokens are held back for those.
	tokens := o.tokens + more - min(2*math.Sqrt(o.totalCaused), maxHeldBack)
	if tokens < 1 || o.planner.budget == 0 {
		return math.MaxFloat32
	}
	// The odds against a guess may grow with the tokens, until full savings allow leastChance.
	savings := max(o.recentCredit, leastSavings, min(savingsGrowth*math.Sqrt(o.totalCredit), maxSavings))
	affordable := 1 / (1 + (1/leastChance-1)*tokens/savings)
	worthItsRoom := o.accuracy.chanceNeeded(leastChance + o.displacement())
	return float32(max(affordable, worthItsRoom, o.crowding()/overcrowded-1))
}

// displacement is how many misses one more guess would cause by taking another tile's room.
func (o *Origin) displacement() float64 {
	return o.causedMisses / (o.sent + displacementPrior) * (1 + crowdingWeight*square(o.crowding()))
}

// crowding is how many times over the guesses of the last pace would fill the prefetch pool.
func (o *Origin) crowding() float64 {
	p := o.planner
	if p.lookups {
		return 0 // a lower tier keeps what the pool cannot
	}
	return o.recentlySent * p.shadow.meanBytes / p.poolBytes
}

// notePrice updates Origin.price, the running mean of the thresholds.
func (o *Origin) notePrice(threshold float32) {
	o.price += (min(threshold, maxPrice) - o.price) / pricesAveraged
}

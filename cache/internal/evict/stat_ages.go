package evict

import "math"

const (
	// A bin's tally has a half-life of its age plus this many median gaps between requests. A shorter
	// memory would describe one part of a loop, and not the whole.
	rememberedGaps = 3
	// This share of tiles is assumed to return just past the oldest age yet seen. Until as many have
	// returned soon after a request, the curve is taken to rise, so a loop's first tiles stay for its second round.
	assumedReturns = 0.01
	// leastReturns is added to each bin, so that counts and sizes still rank tiles that seem hopeless.
	leastReturns = 0.001

	// The curve rises if, from some age in this range, keeping tiles earns leastRise times what it earned
	// in the earlierBins before. These are the ages at which decaying counts drop new tiles. The lead
	// must survive an error of noiseMargin standard deviations on each side.
	leastTestedAge, mostTestedAge = 0.5, 4
	leastRise                     = 1.5
	earlierBins                   = 6
	noiseMargin                   = 2
)

// ageCurve says what a tile is worth at each age. Under most traffic that falls with age. In a loop
// it rises, since the tile that has waited longest is the next one due.
type ageCurve struct {
	// density is the most hits per turnover of residence that tiles can earn from the start of each
	// bin, if they are kept to the best later age.
	density [ageBins + 1]float32
	// rises says that the rise is clear enough to rank by.
	rises     bool
	medianGap float64
}

func (c *ageCurve) at(age float32) float32 {
	bin, part := ageBin(age)
	return c.density[bin] + part*(c.density[bin+1]-c.density[bin])
}

// forget decays a tally over some turnovers.
func (c *ageCurve) forget(tally *ageTally, turnovers float64) {
	for bin := range ageBins {
		kept := math.Exp2(-turnovers / (float64(binStart(bin+1)) + rememberedGaps*c.medianGap))
		tally.time[bin] *= kept
		tally.returns[bin] *= kept
		tally.misses[bin] *= kept
	}
}

// fit draws the curve from what the probes found.
func (c *ageCurve) fit(p *probes) {
	tally := &p.tally
	table := newLifeTable(tally)
	c.medianGap = table.medianGap()
	c.rises = table.seen < ageBins && float64(p.returnedSoon) < assumedReturns*float64(p.started)
	for bin := range ageBins {
		likely, least := table.bestDensity(bin)
		c.density[bin] = float32(likely)
		if age := binStart(bin); age > leastTestedAge && age <= mostTestedAge {
			time, returns := sum(tally.time[bin-earlierBins:bin]), sum(tally.returns[bin-earlierBins:bin])
			c.rises = c.rises || least*time > leastRise*(returns+noiseMargin*math.Sqrt(returns))
		}
	}
}

func sum(values []float64) (total float64) {
	for _, v := range values {
		total += v
	}
	return total
}

// lifeTable says what becomes of a tile that reaches each bin.
type lifeTable struct {
	bins [ageBins]struct {
		chance, stay float64 // of its return in this bin, and the mean turnovers that it spends here
		misses       float64
	}
	seen int // how many bins some probe has reached
}

func newLifeTable(tally *ageTally) (t lifeTable) {
	for bin, time := range tally.time {
		if time > 0 {
			t.seen = bin + 1
		}
	}
	for bin := range t.bins {
		b, width := &t.bins[bin], float64(binStart(bin+1)-binStart(bin))
		rate := (tally.returns[bin] + leastReturns) / (tally.time[bin] + width)
		if bin == t.seen {
			rate = assumedReturns / width
		}
		b.chance = -math.Expm1(-rate * width)
		b.stay, b.misses = b.chance/rate, tally.misses[bin]
	}
	return t
}

// medianGap is the age by which half of the tiles that ever return have done so.
func (t *lifeTable) medianGap() float64 {
	never := 1.0
	for _, b := range t.bins[:t.seen] {
		never *= 1 - b.chance
	}
	bin := 0
	for waiting := 1.0; waiting > (1+never)/2; bin++ {
		waiting *= 1 - t.bins[bin].chance
	}
	return float64(binStart(bin))
}

// bestDensity tries keeping tiles from one bin to each later one. It returns the best hits per turnover
// of residence, and the best that is left after allowing for noise. Only misses count as evidence, because
// a loop that fits in the cache needs no help.
func (t *lifeTable) bestDensity(from int) (likely, least float64) {
	waiting, hits, time, evidence := 1.0, 0.0, 0.0, 0.0
	for bin := from; bin < ageBins; bin++ {
		b := &t.bins[bin]
		hits += waiting * b.chance
		time += waiting * b.stay
		waiting *= 1 - b.chance
		evidence += b.misses
		likely = max(likely, hits/time)
		if bin < t.seen && evidence > noiseMargin*noiseMargin {
			least = max(least, hits/time*(1-noiseMargin/math.Sqrt(evidence)))
		}
	}
	return likely, least
}

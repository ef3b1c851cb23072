package evict

import (
	"math"
	"unsafe"

	"foretile/tile"
)

// Time is counted in turnovers. A turnover is as many requests as the cache holds tiles, so
// nothing depends on the clock, the traffic or the size of the cache.
const (
	// The decay and the mix are brought up to date every statTick turnovers.
	statTick = 1.0 / 64
	// Counts are scaled back down every statEpoch turnovers, before they can overflow.
	statEpoch = 16

	// A repeated request adds 1 to a tile's counts. A first request says less about the tile, and
	// a prefetch or a seed less still.
	firstRequest = 0.5
	noRequest    = 0.05
	// A tile with a longest count below this has not been asked for, or was long ago.
	leastAsked = 0.1

	// The mix follows the last 1/learningRate turnovers of repeated requests.
	learningRate = 2
	// A repeat within this many turnovers is a hit under any policy, so it teaches nothing.
	minLearningGap = 0.1
	// leastShare keeps each count's share of the mix above zero, so that it can grow again.
	leastShare = 0.002

	// A hit is worth 1, plus byteWeight for each mean tile's worth of bytes that it serves.
	byteWeight  = 0.2
	statSamples = 128

	// The age curve is redrawn after at least this many turnovers, and this many evictions.
	refitTime      = 1.0 / 8
	refitEvictions = 64
)

// counts holds one value for each of the halfLives.
type counts [4]float32

var halfLives = counts{0.5, 4, 32, longestHalfLife}

// scoreCount is the count that is shown and saved as a tile's popularity.
const scoreCount = 2

const longestCount, longestHalfLife = len(counts{}) - 1, 256

// stat is the default policy. It keeps four decaying counts of each tile's requests, with half-lives
// from short to long, learns what mix of them best predicts the next request, and evicts the tile
// with the fewest expected hits per byte.
//
// Decaying counts favour the tile asked for last, which in a loop is the one needed last. So stat also
// measures how a tile's worth changes with its age, and ranks by that whenever it rises.
type stat struct {
	clockless
	capacity, bytes float64
	tiles           dense[statTile] // in random order, so any run of them is a fair sample
	cursor          int
	ghosts          ghosts
	rand            random

	probes     probes
	curve      ageCurve
	untilRefit int // evictions

	now, epoch, nextTick float64
	step                 float64 // turnovers per request
	// Decaying every count would be slow. Instead each new request is multiplied by gain, which grows.
	gain       counts
	totals     [len(counts{})]float64 // over all tiles, resident or not
	untotalled float64                // requests since the last tick, which totals lacks
	// mix is each count's share of the forecast, and weights is that share over its total.
	mix, weights counts
}

type statTile struct {
	counts counts
	bytes  float32
	last   float32 // its last request or else its arrival, in turnovers since the epoch
	id     fingerprint
	// A tile is untouched until its first request since it was stored, and watched while it may have a probe.
	untouched, watched bool
}

// fingerprint is 48 bits of a tile's hash. Its tag is never 0.
type fingerprint struct{ high, low, tag uint16 }

func fingerprintOf(key tile.Key) fingerprint {
	hash := key.Hash()
	return fingerprint{high: uint16(hash >> 48), low: uint16(hash >> 32), tag: max(uint16(hash), 1)}
}

func (f fingerprint) place() uint32 { return uint32(f.high)<<16 | uint32(f.low) }

func newStat(capacity int64) *stat {
	return &stat{capacity: float64(max(capacity, 1)), gain: counts{1, 1, 1, 1}, mix: counts{0.02, 0.08, 0.3, 0.6}}
}

func (p *stat) Add(h Handle, key tile.Key, bytes, _ int64) {
	t := statTile{id: fingerprintOf(key), last: p.sinceEpoch(), untouched: true}
	past, remembered := p.ghosts.take(t.id, p.now)
	if !remembered {
		past = counts{noRequest, noRequest, noRequest, noRequest}
	}
	for k := range past {
		t.counts[k] = past[k] * p.gain[k]
	}
	p.tiles.add(h, t)
	place := p.rand.below(len(p.tiles.items))
	p.tiles.swap(len(p.tiles.items)-1, place)
	if p.curve.rises {
		// The newest tile is then often the one to drop, so the next sample begins with it.
		p.cursor = place - 1
	}
	p.Resize(h, bytes)
}

func (p *stat) Resize(h Handle, bytes int64) {
	t := p.tiles.at(h)
	p.bytes += float64(float32(bytes)) - float64(t.bytes)
	t.bytes = float32(bytes)
	p.step = p.meanBytes() / p.capacity
}

func (p *stat) meanBytes() float64 { return p.bytes / float64(len(p.tiles.items)) }

func (p *stat) sinceEpoch() float32 { return float32(p.now - p.epoch) }

func (p *stat) Touch(h Handle, _ uint64, _ int64) {
	p.now += p.step
	if p.now >= p.nextTick {
		p.tick()
	}
	t, now, amount := p.tiles.at(h), p.sinceEpoch(), float32(1)
	if !p.asked(t) {
		amount = firstRequest - noRequest
	} else if now-t.last >= minLearningGap || t.untouched {
		p.learn(t)
	}
	if t.untouched {
		t.untouched, t.watched = false, p.probes.firstRequest(t.id, now, p.step)
	} else if t.watched {
		t.watched = p.probes.laterRequest(t.id, now)
	}
	t.last = now
	for k := range t.counts {
		t.counts[k] += amount * p.gain[k]
	}
	p.untotalled += float64(amount)
}

func (p *stat) asked(t *statTile) bool {
	return t.counts[longestCount] >= leastAsked*p.gain[longestCount]
}

// forecast is the chance that the next repeated request is for this tile.
func (p *stat) forecast(t *statTile) float32 {
	return t.counts[0]*p.weights[0] + t.counts[1]*p.weights[1] + t.counts[2]*p.weights[2] + t.counts[3]*p.weights[3]
}

// forecastByAge takes the place of forecast while the age curve rises. The two are on different scales.
func (p *stat) forecastByAge(t *statTile, now float32) float32 {
	const (
		// ghostError covers the rounding of a ghost's counts.
		ghostError = 0.1
		// A tile that is asked for every n turnovers settles at a longest count of steadyCount/n.
		steadyCount = longestHalfLife / math.Ln2
	)
	age, count := now-t.last, t.counts[longestCount]/p.gain[longestCount]
	// A tile that was just asked for is one request ahead of equals whose turn is still to come. That
	// request is left out, and fades in as the shortest count decays, so a near tie goes to the incumbent.
	latest := min(t.counts[0]/p.gain[0], 1)
	count = max(count-latest*(1+ghostError*count), min(count, firstRequest))
	// However popular a tile was, it is now no better than one whose usual gap is its age.
	if count*age > steadyCount {
		count = steadyCount / age
	}
	return count * p.curve.at(age)
}

// learn moves the mix toward the counts that predicted a request: a step of online
// expectation-maximisation.
func (p *stat) learn(t *statTile) {
	perForecast, rate := 1/p.forecast(t), float32(min(learningRate*p.step, 0.01))
	for k := range p.mix {
		p.mix[k] += rate * (t.counts[k]*p.weights[k]*perForecast + leastShare - p.mix[k])
	}
}

func (p *stat) tick() {
	p.nextTick = p.now + statTick
	for k, halfLife := range halfLives {
		p.totals[k] += p.untotalled * float64(p.gain[k])
		p.gain[k] = float32(math.Exp2((p.now - p.epoch) / float64(halfLife)))
	}
	p.untotalled = 0
	if p.now-p.epoch >= statEpoch {
		p.rebase()
	}
	for k := range p.weights {
		p.weights[k] = p.mix[k] / (float32(p.totals[k]) + p.gain[k])
	}
}

func (p *stat) rebase() {
	// Arithmetic on numbers near the smallest float is very slow.
	const negligible = 1e-9
	for i := range p.tiles.items {
		t := &p.tiles.items[i]
		t.last -= p.sinceEpoch()
		for k := range t.counts {
			t.counts[k] /= p.gain[k]
			if t.counts[k] < negligible {
				t.counts[k] = 0
			}
		}
	}
	for k := range p.totals {
		p.totals[k] /= float64(p.gain[k])
	}
	p.probes.rebase(p.sinceEpoch())
	p.epoch, p.gain = p.now, counts{1, 1, 1, 1}
}

// refit redraws the age curve.
func (p *stat) refit() {
	// A long spell with few evictions adds little evidence, so it should not wipe out the old.
	elapsed := min(p.sinceEpoch()-p.probes.sweptAt, 1)
	p.probes.sweep(p.sinceEpoch())
	p.curve.forget(&p.probes.tally, float64(elapsed))
	p.curve.fit(&p.probes)
	p.untilRefit = refitEvictions
}

// worstOfSample returns the place of the tile with the fewest expected hits per byte.
func (p *stat) worstOfSample() int {
	items, mean, now := p.tiles.items, float32(p.meanBytes()), p.sinceEpoch()
	worst, lowest, i := 0, float32(math.Inf(1)), p.cursor
	for range min(statSamples, len(items)) {
		i++
		if i >= len(items) {
			i = 0
		}
		var hits float32
		if p.curve.rises {
			hits = p.forecastByAge(&items[i], now)
		} else {
			hits = p.forecast(&items[i])
		}
		if rank := hits * (mean/items[i].bytes + byteWeight); rank < lowest {
			worst, lowest = i, rank
		}
	}
	p.cursor = i
	return worst
}

func (p *stat) Evict(int64) Handle {
	p.untilRefit--
	if p.untilRefit <= 0 && p.sinceEpoch()-p.probes.sweptAt >= refitTime {
		p.refit()
	}
	worst := p.worstOfSample()
	t := &p.tiles.items[worst]
	if p.asked(t) {
		var decayed counts
		for k := range decayed {
			decayed[k] = t.counts[k] / p.gain[k]
		}
		p.ghosts.fit(len(p.tiles.items), p.capacity)
		p.ghosts.put(t.id, decayed, p.now)
	}
	p.bytes -= float64(t.bytes)
	return p.tiles.remove(worst)
}

func (p *stat) Score(h Handle) float64 {
	if t := p.tiles.at(h); p.asked(t) {
		return float64(t.counts[scoreCount] / p.gain[scoreCount])
	}
	return 0
}

// SetScore sets only the counts with long half-lives: the score says nothing of the last few turnovers.
func (p *stat) SetScore(h Handle, score float64) {
	const most = 1e9
	t := p.tiles.at(h)
	for k := scoreCount; k < len(t.counts); k++ {
		t.counts[k] = float32(min(score, most)) * p.gain[k]
		p.totals[k] += float64(t.counts[k])
	}
	p.tick()
}

func (p *stat) Footprint() int64 {
	return p.tiles.footprint() + sizeOf(p.ghosts.buckets) + int64(unsafe.Sizeof(p.probes))
}

package evict

import (
	"math"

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
)

// counts holds one value for each of the halfLives.
type counts [4]float32

var halfLives = counts{0.5, 4, 32, 256}

// scoreCount is the count that is shown and saved as a tile's popularity.
const scoreCount = 2

// stat is the default policy. It keeps four decaying counts of each tile's requests, with half-lives
// from short to long, learns what mix of them best predicts the next request, and evicts the tile
// with the fewest expected hits per byte.
type stat struct {
	clockless
	capacity, bytes float64
	tiles           dense[statTile] // in random order, so any run of them is a fair sample
	cursor          int
	ghosts          ghosts
	rand            random

	now, epoch, nextTick float64
	step                 float64 // turnovers per request
	// Decaying every count would be slow. Instead each new request is multiplied by gain, which grows.
	gain   counts
	totals [len(counts{})]float64 // over all tiles, resident or not
	// mix is each count's share of the forecast, and weights is that share over its total.
	mix, weights counts
}

type statTile struct {
	counts counts
	bytes  float32
	last   float32 // turnovers since the epoch
	hash   uint64
}

func newStat(capacity int64) *stat {
	return &stat{capacity: float64(max(capacity, 1)), gain: counts{1, 1, 1, 1}, mix: counts{0.02, 0.08, 0.3, 0.6}}
}

func (p *stat) Add(h Handle, key tile.Key, bytes, _ int64) {
	t := statTile{hash: key.Hash(), last: -statEpoch}
	past, remembered := p.ghosts.take(t.hash, p.now)
	if !remembered {
		past = counts{noRequest, noRequest, noRequest, noRequest}
	}
	for k := range past {
		t.counts[k] = past[k] * p.gain[k]
	}
	p.tiles.add(h, t)
	p.tiles.swap(len(p.tiles.items)-1, p.rand.below(len(p.tiles.items)))
	p.Resize(h, bytes)
}

func (p *stat) Resize(h Handle, bytes int64) {
	t := p.tiles.at(h)
	p.bytes += float64(float32(bytes)) - float64(t.bytes)
	t.bytes = float32(bytes)
	p.step = p.meanBytes() / p.capacity
}

func (p *stat) meanBytes() float64 { return p.bytes / float64(len(p.tiles.items)) }

func (p *stat) Touch(h Handle, _ uint64, _ int64) {
	if p.now += p.step; p.now >= p.nextTick {
		p.tick()
	}
	t, now, amount := p.tiles.at(h), float32(p.now-p.epoch), float32(1)
	if !p.asked(t) {
		amount = firstRequest - noRequest
	} else if now-t.last >= minLearningGap {
		p.learn(t)
	}
	t.last = now
	for k := range t.counts {
		t.counts[k] += amount * p.gain[k]
		p.totals[k] += float64(amount * p.gain[k])
	}
}

func (p *stat) asked(t *statTile) bool {
	const longest = len(counts{}) - 1
	return t.counts[longest] >= leastAsked*p.gain[longest]
}

// forecast is the chance that the next repeated request is for this tile.
func (p *stat) forecast(t *statTile) float32 {
	return t.counts[0]*p.weights[0] + t.counts[1]*p.weights[1] + t.counts[2]*p.weights[2] + t.counts[3]*p.weights[3]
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
		p.gain[k] = float32(math.Exp2((p.now - p.epoch) / float64(halfLife)))
	}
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
		t.last -= float32(p.now - p.epoch)
		for k := range t.counts {
			if t.counts[k] /= p.gain[k]; t.counts[k] < negligible {
				t.counts[k] = 0
			}
		}
	}
	for k := range p.totals {
		p.totals[k] /= float64(p.gain[k])
	}
	p.epoch, p.gain = p.now, counts{1, 1, 1, 1}
}

func (p *stat) Evict(int64) Handle {
	items, mean := p.tiles.items, float32(p.meanBytes())
	worst, lowest, i := 0, float32(math.Inf(1)), p.cursor
	for range min(statSamples, len(items)) {
		if i++; i >= len(items) {
			i = 0
		}
		if rank := p.forecast(&items[i]) * (mean/items[i].bytes + byteWeight); rank < lowest {
			worst, lowest = i, rank
		}
	}
	p.cursor = i
	t := &items[worst]
	if p.asked(t) {
		var decayed counts
		for k := range decayed {
			decayed[k] = t.counts[k] / p.gain[k]
		}
		p.ghosts.fit(len(items), p.capacity)
		p.ghosts.put(t.hash, decayed, p.now)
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

func (p *stat) Footprint() int64 { return p.tiles.footprint() + sizeOf(p.ghosts.buckets) }

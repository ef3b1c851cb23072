package evict

import "math"

// A tile's age is the time since its last request. Ages from 0 to 512 turnovers fall in bins, four to
// each doubling of age+ageOffset, so that a bin's number can be read from the bits of a float32.
const (
	ageBins   = 48
	ageOffset = 1.0 / 8
	binShift  = 21
)

// ageBin also returns how far through its bin the age is, from 0 to 1.
func ageBin(age float32) (bin int, part float32) {
	const binSize = 1 << binShift
	bits := min(math.Float32bits(age+ageOffset)-math.Float32bits(ageOffset), ageBins*binSize-1)
	return int(bits / binSize), float32(bits%binSize) / binSize
}

func binStart(bin int) float32 {
	return math.Float32frombits(math.Float32bits(ageOffset)+uint32(bin)<<binShift) - ageOffset
}

// ageTally holds, for each bin, the turnovers that tiles spent at that age, how many were asked for
// again at it, and how many of those returns were misses.
type ageTally struct{ time, returns, misses [ageBins]float64 }

const (
	// At most probesPerTurnover probes start in a turnover, and 1/n of them last for n turnovers.
	// That keeps about as many in each doubling of age. A probe whose slot is taken does not start.
	probesPerTurnover = 192
	probeSlots        = 1024
	// After a return this soon, the tile is watched again. Otherwise bursts would hide the gaps between them.
	soonGap = 1
)

// probes watches a sample of newly stored tiles until their next request, whether or not they stay
// resident. The cache's own hits would say nothing of the ages that it does not keep tiles to.
type probes struct {
	slots [probeSlots]probe
	tally ageTally
	// The tally has the time of each probe up to sweptAt.
	sweptAt float32
	// Of all the probes ever started, returnedSoon counts those that returned within soonGap, but not at once.
	started, returnedSoon int64
	rand                  random
}

type probe struct {
	start float32
	id    fingerprint
	bins  uint8 // how many it lasts for; 0 in a free slot
}

func (p *probes) slot(id fingerprint) *probe { return &p.slots[id.place()%probeSlots] }

// firstRequest notes a tile's first request since it was stored, and reports whether the tile is now
// watched. step is the length of a request, in turnovers.
func (p *probes) firstRequest(id fingerprint, now float32, step float64) bool {
	p.finish(id, now, true)
	slot := p.slot(id)
	if slot.bins > 0 {
		return false
	}
	const draws = 1 << 30
	lifetime := probesPerTurnover * step * draws / float64(1+p.rand.below(draws))
	if lifetime < 1 {
		return false
	}
	last, _ := ageBin(float32(lifetime))
	*slot = probe{start: now, id: id, bins: uint8(last + 1)}
	p.started++
	return true
}

// laterRequest notes a request for a watched tile, and reports whether the tile is still watched.
func (p *probes) laterRequest(id fingerprint, now float32) bool {
	ended := p.finish(id, now, false)
	if ended.bins <= 1 || now-ended.start >= soonGap {
		return false
	}
	// One bin fewer each time, so that a tile in constant use gives up its slot.
	*p.slot(id) = probe{start: now, id: id, bins: ended.bins - 1}
	return true
}

// finish counts the return of a tile and hands back its probe, if it has one.
func (p *probes) finish(id fingerprint, now float32, missed bool) probe {
	slot := p.slot(id)
	ended := *slot
	if ended.id != id {
		return probe{}
	}
	if bin := p.countTime(ended, now); bin < int(ended.bins) {
		p.tally.returns[bin]++
		if missed {
			p.tally.misses[bin]++
		}
	}
	if age := now - ended.start; age >= minLearningGap && age < soonGap {
		p.returnedSoon++
	}
	*slot = probe{}
	return ended
}

// sweep brings the tally up to now, and frees the slots of probes that have run out.
func (p *probes) sweep(now float32) {
	for i, waiting := range &p.slots {
		if waiting.bins > 0 && p.countTime(waiting, now) == int(waiting.bins) {
			p.slots[i] = probe{}
		}
	}
	p.sweptAt = now
}

// countTime tallies a probe's time since the last sweep. It returns the bin that the probe has
// reached, which is its number of bins if it has run out.
func (p *probes) countTime(waiting probe, now float32) int {
	from, to := max(p.sweptAt-waiting.start, 0), now-waiting.start
	bin, _ := ageBin(from)
	for ; bin < int(waiting.bins); bin++ {
		end := binStart(bin + 1)
		p.tally.time[bin] += float64(max(min(to, end)-from, 0))
		if to < end {
			return bin
		}
		from = end
	}
	return int(waiting.bins)
}

// rebase moves the origin of time forward.
func (p *probes) rebase(by float32) {
	for i := range p.slots {
		p.slots[i].start -= by
	}
	p.sweptAt -= by
}

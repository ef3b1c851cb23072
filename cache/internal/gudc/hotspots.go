package gudc

import "math"

const (
	// targetHitRatio is the paper's h: the share of requests that the hotspots should cover.
	targetHitRatio = 0.8
	maxHotspots    = 1 << 14
	maxCount       = 1023
	// leastCount keeps out the tiles seen once, which all tie.
	leastCount = 2
	// The hotspots are chosen again after this many requests, or sooner at first.
	reviewEvery = 1 << 14
)

// hotspots tells the popular tiles, which are modelled, from the rest.
type hotspots struct {
	counts           map[uint64]uint16
	limit            int    // of tiles counted
	least            uint16 // the count of the least popular hotspot
	requests, review int
}

func (h *hotspots) contains(id uint64) bool { return h.counts[id] >= h.least }

func (h *hotspots) count(id uint64) {
	for len(h.counts) >= h.limit {
		h.halve()
	}
	h.counts[id] = min(h.counts[id]+1, maxCount)
	h.requests++
	if h.requests >= h.review {
		h.choose()
		h.review = h.requests + min(max(h.requests, 256), reviewEvery)
	}
}

func (h *hotspots) halve() {
	for id, count := range h.counts {
		if count < 2 {
			delete(h.counts, id)
		} else {
			h.counts[id] = count / 2
		}
	}
	h.least = max(h.least/2, leastCount)
}

// choose sets the threshold so that the top N tiles pass it, along with any that tie.
func (h *hotspots) choose() {
	var tilesWith [maxCount + 1]int
	for _, count := range h.counts {
		tilesWith[count]++
	}
	wanted := hotspotCount(len(h.counts), zipfExponent(tilesWith[:]))
	for h.least = maxCount; h.least > leastCount; h.least-- {
		wanted -= tilesWith[h.least]
		if wanted <= 0 {
			return
		}
	}
}

// hotspotCount is N = K·h^(1/(1-α)). That falls to nothing as α nears 1 and has no
// meaning beyond, so α is capped; memory caps N.
func hotspotCount(tiles int, alpha float64) int {
	share := math.Pow(targetHitRatio, 1/(1-min(max(alpha, 0), 0.9)))
	return min(int(math.Ceil(float64(tiles)*share)), maxHotspots)
}

// zipfExponent fits log count against log rank by least squares, with a point for each count.
func zipfExponent(tilesWith []int) float64 {
	var n, sumX, sumY, sumXX, sumXY float64
	rank := 0
	for count := len(tilesWith) - 1; count > 0; count-- {
		if tilesWith[count] == 0 {
			continue
		}
		rank += tilesWith[count]
		x, y := math.Log(float64(rank)), math.Log(float64(count))
		n, sumX, sumY, sumXX, sumXY = n+1, sumX+x, sumY+y, sumXX+x*x, sumXY+x*y
	}
	if n < 2 {
		return 0
	}
	return -(n*sumXY - sumX*sumY) / (n*sumXX - sumX*sumX)
}

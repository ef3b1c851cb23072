package evict

import (
	"math"
	"time"

	"foretile/tile"
)

// lru evicts the tile whose last request is oldest.
type lru struct{ fifo }

func (p *lru) Touch(h Handle, _ uint64, _ int64) { p.order.renew(h) }

// fifo evicts the tile that was stored first.
type fifo struct {
	clockless
	order queue
}

func (p *fifo) Add(h Handle, _ tile.Key, _, _ int64) { p.order.push(h) }
func (p *fifo) Touch(Handle, uint64, int64)          {}
func (p *fifo) Resize(Handle, int64)                 {}
func (p *fifo) Evict(int64) Handle                   { return p.order.pop() }
func (p *fifo) Footprint() int64                     { return p.order.footprint() }

// lfu evicts the tile with the fewest requests since it was stored.
type lfu struct {
	clockless
	ranking
}

func (p *lfu) Add(h Handle, _ tile.Key, _, _ int64) { p.insert(h, 0) }
func (p *lfu) Touch(h Handle, _ uint64, _ int64)    { p.update(h, p.rankOf(h)+1) }
func (p *lfu) Footprint() int64                     { return p.footprint() }

// tail evicts the tile with the longest mean interval between its requests. A tile
// with no interval yet leaves first.
type tail struct {
	ranking
	histories []tailHistory
}

type tailHistory struct{ first, requests int64 }

func (p *tail) Add(h Handle, _ tile.Key, _, _ int64) {
	*Slot(&p.histories, h) = tailHistory{}
	p.insert(h, math.Inf(-1))
}

func (p *tail) Touch(h Handle, _ uint64, now int64) {
	t := &p.histories[h]
	if t.requests == 0 {
		t.first = now
	} else {
		p.update(h, -float64(now-t.first)/float64(t.requests))
	}
	t.requests++
}

func (p *tail) Footprint() int64 { return p.footprint() + sizeOf(p.histories) }

// classic is Stat as Li, Wang and Lin published it: each request after the first
// adds 1/Δt, with Δt in seconds since the one before, and the lowest score leaves.
type classic struct {
	ranking
	last []int64
}

const neverAsked = math.MinInt64

func (p *classic) Add(h Handle, _ tile.Key, _, _ int64) {
	*Slot(&p.last, h) = neverAsked
	p.insert(h, 0)
}

func (p *classic) Touch(h Handle, _ uint64, now int64) {
	score := p.rankOf(h)
	if p.last[h] != neverAsked {
		score += 1 / max(time.Duration(now-p.last[h]), time.Millisecond).Seconds()
	}
	p.last[h] = now
	p.update(h, score)
}

func (p *classic) Score(h Handle) float64           { return p.rankOf(h) }
func (p *classic) SetScore(h Handle, score float64) { p.update(h, score) }
func (p *classic) Footprint() int64                 { return p.footprint() + sizeOf(p.last) }

package evict

import (
	"math"
	"math/bits"

	"foretile/cache/internal/gudc"
	"foretile/tile"
)

// gudcPolicy evicts the tile least likely to follow the recent requests. Most tiles score
// nothing at any moment, and the paper breaks no ties, so of those the ones that are not
// hotspots go first, and then the least recently used.
type gudcPolicy struct {
	model     *gudc.Model
	cold, hot queue
	tiles     []gudcTile
}

type gudcTile struct {
	id    uint64
	coord tile.Coord
	hot   bool
}

// newGUDC sizes the model to about 2% of the cache, within limits.
func newGUDC(capacity int64) Policy {
	return &gudcPolicy{model: gudc.NewModel(min(max(bits.Len64(uint64(capacity>>15)), 6), 16))}
}

func (p *gudcPolicy) Add(h Handle, key tile.Key, _, _ int64) {
	*Slot(&p.tiles, h) = gudcTile{id: gudc.ID(key), coord: key.Coord}
	p.cold.push(h)
}

func (p *gudcPolicy) Touch(h Handle, _ uint64, _ int64) {
	t := &p.tiles[h]
	p.queueOf(t).remove(h)
	t.hot = p.model.Request(t.id, t.coord)
	p.queueOf(t).push(h)
}

func (p *gudcPolicy) queueOf(t *gudcTile) *queue {
	if t.hot {
		return &p.hot
	}
	return &p.cold
}

func (p *gudcPolicy) Resize(Handle, int64) {}

func (p *gudcPolicy) Evict(int64) Handle {
	victim, lowest := Handle(0), float32(math.Inf(1))
	for _, q := range [...]*queue{&p.cold, &p.hot} {
		// Few tiles have a score, so the search is short. Those that have one will be wanted soon, so they move to the back.
		for left := q.count; left > 0 && lowest > 0; left-- {
			h := q.oldest()
			if score := p.score(p.tiles[h].id); score < lowest {
				victim, lowest = h, score
			}
			q.renew(h)
		}
	}
	p.queueOf(&p.tiles[victim]).remove(victim)
	return victim
}

func (p *gudcPolicy) score(id uint64) float32 {
	for _, c := range p.model.Candidates() {
		if c.ID == id {
			return c.Score
		}
	}
	return 0
}

func (p *gudcPolicy) Footprint() int64 {
	return p.model.Footprint() + p.cold.footprint() + p.hot.footprint() + sizeOf(p.tiles)
}

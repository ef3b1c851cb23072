package evict

import "foretile/tile"

// twoQueue is Johnson and Shasha's 2Q, counted in bytes. New tiles pass through a
// FIFO of a quarter of the cache, and only one that is asked for again soon after
// it left enters the main LRU.
type twoQueue struct {
	clockless
	capacity    int64
	tiles       []twoQueueTile
	trial, main queue
	trialBytes  int64

	// departed lists the tiles that left the FIFO, oldest first, up to half the cache's
	// size. ghosts gives the number of the departure of those that have not come back.
	departed      []twoQueueTile
	departedBytes int64
	departures    uint64
	ghosts        map[uint64]uint64
	mostDeparted  int
}

type twoQueueTile struct {
	hash   uint64
	bytes  int64
	inMain bool
}

// mapEntryBytes is the most that a Go map spends on an entry of two words.
const mapEntryBytes = 40

func newTwoQueue(capacity int64) Policy {
	return &twoQueue{capacity: capacity, ghosts: map[uint64]uint64{}}
}

func (p *twoQueue) Add(h Handle, key tile.Key, bytes, _ int64) {
	hash := key.Hash()
	_, returned := p.ghosts[hash]
	*Slot(&p.tiles, h) = twoQueueTile{hash, bytes, returned}
	if returned {
		delete(p.ghosts, hash)
		p.main.push(h)
	} else {
		p.trial.push(h)
		p.trialBytes += bytes
	}
}

func (p *twoQueue) Touch(h Handle, _ uint64, _ int64) {
	if p.tiles[h].inMain {
		p.main.renew(h)
	}
}

func (p *twoQueue) Resize(h Handle, bytes int64) {
	t := &p.tiles[h]
	if !t.inMain {
		p.trialBytes += bytes - t.bytes
	}
	t.bytes = bytes
}

func (p *twoQueue) Evict(int64) Handle {
	if p.trialBytes <= p.capacity/4 && p.main.count > 0 {
		return p.main.pop()
	}
	h := p.trial.pop()
	t := p.tiles[h]
	p.trialBytes -= t.bytes
	p.departures++
	p.ghosts[t.hash] = p.departures
	p.departed = append(p.departed, t)
	p.mostDeparted = max(p.mostDeparted, len(p.departed))
	for p.departedBytes += t.bytes; p.departedBytes > p.capacity/2; p.departed = p.departed[1:] {
		oldest := p.departed[0]
		if p.ghosts[oldest.hash] == p.departures-uint64(len(p.departed)-1) {
			delete(p.ghosts, oldest.hash)
		}
		p.departedBytes -= oldest.bytes
	}
	return h
}

func (p *twoQueue) Footprint() int64 {
	const departureBytes = mapEntryBytes + 32
	return sizeOf(p.tiles) + p.trial.footprint() + p.main.footprint() + int64(p.mostDeparted)*departureBytes
}

package evict

import "foretile/tile"

// twoQueue is Johnson and Shasha's 2Q, counted in bytes. New tiles pass through a
// FIFO of a quarter of the cache, and only one that is asked for again soon after
// it left enters the main LRU.
type twoQueue struct {
	clockless
	capacity   int64
	tiles      []twoQueueTile
	fifo, main queue
	fifoBytes  int64

	// evicted lists the tiles that left the FIFO, oldest first, up to half the cache's size.
	// ghosts maps the hash of each that has not come back to the serial number of its eviction.
	evicted      []twoQueueTile
	evictedBytes int64
	evictions    uint64
	ghosts       map[uint64]uint64
	mostEvicted  int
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
		p.fifo.push(h)
		p.fifoBytes += bytes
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
		p.fifoBytes += bytes - t.bytes
	}
	t.bytes = bytes
}

func (p *twoQueue) Evict(int64) Handle {
	if p.fifoBytes <= p.capacity/4 && p.main.count > 0 {
		return p.main.pop()
	}
	h := p.fifo.pop()
	t := p.tiles[h]
	p.fifoBytes -= t.bytes
	p.evictions++
	p.ghosts[t.hash] = p.evictions
	p.evicted = append(p.evicted, t)
	p.mostEvicted = max(p.mostEvicted, len(p.evicted))
	for p.evictedBytes += t.bytes; p.evictedBytes > p.capacity/2; p.evicted = p.evicted[1:] {
		oldest := p.evicted[0]
		if p.ghosts[oldest.hash] == p.evictions-uint64(len(p.evicted)-1) {
			delete(p.ghosts, oldest.hash)
		}
		p.evictedBytes -= oldest.bytes
	}
	return h
}

func (p *twoQueue) Footprint() int64 {
	const ghostBytes = mapEntryBytes + 32
	return sizeOf(p.tiles) + p.fifo.footprint() + p.main.footprint() + int64(p.mostEvicted)*ghostBytes
}

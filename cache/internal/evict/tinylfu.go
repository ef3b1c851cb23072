package evict

import (
	"runtime"

	"github.com/dgraph-io/ristretto/v2"

	"foretile/tile"
)

const (
	// Ristretto advises ten counters an item. They are fixed at the start, so this
	// assumes tiles of 16 KiB.
	bytesPerCounter = 16 << 10 / 10
	// windowShare is the part of the cache, as 1/n, that is kept out of Ristretto's reach.
	windowShare = 100
	// Ristretto hands requests to its counting goroutine in batches of this many.
	ristrettoBatch = 64
	// Ristretto's queue and shards, and its two map entries for each tile.
	ristrettoFixedBytes = 300 << 10
	ristrettoTileBytes  = 160
)

// tinyLFU asks Ristretto what to keep. Ristretto may refuse a tile and may run over its bound,
// so it holds only handles. The tiles that it refuses or drops stay resident in the queue rejected,
// oldest first, until the Space needs their room.
//
// It alone among the policies has goroutines, which are Ristretto's, and does not repeat exactly.
type tinyLFU struct {
	clockless
	// cache holds each handle plus one, since Ristretto reports a tile that it
	// picked twice for eviction a second time, with a zero value.
	cache              *ristretto.Cache[uint64, Handle]
	counters, bytes    int64
	tiles              []tinyLFUTile
	admitted, rejected queue
	requests           uint64
}

type tinyLFUTile struct {
	hash            uint64
	bytes           int64
	admitted, asked bool
}

func newTinyLFU(capacity int64) Policy {
	p := &tinyLFU{counters: max(capacity/bytesPerCounter, 1024)}
	// This runs on Ristretto's goroutine, but only while ours is in Wait or Close.
	dropped := func(item *ristretto.Item[Handle]) {
		if item.Value > 0 {
			p.move(item.Value-1, false)
		}
	}
	var err error
	p.cache, err = ristretto.NewCache(&ristretto.Config[uint64, Handle]{
		NumCounters: p.counters, MaxCost: max(capacity-capacity/windowShare, 1), BufferItems: ristrettoBatch,
		IgnoreInternalCost: true, OnEvict: dropped, OnReject: dropped,
	})
	if err != nil {
		panic(err) // it refuses only sizes below 1
	}
	return p
}

func (p *tinyLFU) Add(h Handle, key tile.Key, bytes, _ int64) {
	*Slot(&p.tiles, h) = tinyLFUTile{hash: key.Hash(), bytes: bytes}
	p.bytes += bytes
	p.rejected.push(h)
	p.offer(h)
}

func (p *tinyLFU) Touch(h Handle, _ uint64, _ int64) {
	t := &p.tiles[h]
	p.cache.Get(t.hash)
	// With no core to spare, Set and Wait hand the CPU back and forth between our goroutine and Ristretto's
	// writer, and starve the one that counts. Ristretto then drops most batches, and does no better than LRU.
	p.requests++
	if p.requests%ristrettoBatch == 0 {
		runtime.Gosched()
	}
	if t.admitted {
		p.admitted.renew(h)
	} else if t.asked {
		p.offer(h)
	}
	t.asked = true
}

func (p *tinyLFU) Resize(h Handle, bytes int64) {
	t := &p.tiles[h]
	p.bytes += bytes - t.bytes
	t.bytes = bytes
	if t.admitted {
		p.offer(h)
	}
}

func (p *tinyLFU) Evict(int64) Handle {
	// The Space is full, so this is the room that overhead and the prefetch pool leave.
	p.cache.UpdateMaxCost(p.bytes - p.bytes/windowShare)
	if p.rejected.count == 0 {
		h := p.admitted.oldest()
		p.cache.Del(p.tiles[h].hash)
		p.cache.Wait()
		p.move(h, false)
	}
	h := p.rejected.pop()
	p.bytes -= p.tiles[h].bytes
	return h
}

func (p *tinyLFU) offer(h Handle) {
	p.move(h, true)
	p.cache.Set(p.tiles[h].hash, h+1, p.tiles[h].bytes)
	p.cache.Wait()
}

func (p *tinyLFU) move(h Handle, admitted bool) {
	t := &p.tiles[h]
	switch {
	case admitted && !t.admitted:
		p.rejected.remove(h)
		p.admitted.push(h)
	case !admitted && t.admitted:
		p.admitted.remove(h)
		p.rejected.push(h)
	}
	t.admitted = admitted
}

func (p *tinyLFU) Footprint() int64 {
	const counterBytes = 6 // four half-byte rows and a Bloom filter, rounded up to powers of two
	return ristrettoFixedBytes + p.counters*counterBytes + int64(len(p.tiles))*ristrettoTileBytes +
		sizeOf(p.tiles) + p.admitted.footprint() + p.rejected.footprint()
}

func (p *tinyLFU) Close() { p.cache.Close() }

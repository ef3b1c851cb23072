package exportfile

import (
	"container/heap"
	"math"
	"os"
	"slices"

	"foretile/internal/pmtiles"
	"foretile/internal/tilestream"
)

const afterEveryID = math.MaxUint64

func idOf(t *tilestream.Tile) uint64 { return pmtiles.TileID(t.Z, t.X, t.Y) }

// earlyTiles keeps the tiles that came ahead of their turn, with their bodies in a spool file. They lie
// along the edge of the part of a level that is done, so their number grows with its width, not its area.
type earlyTiles struct {
	newSpool func() (*os.File, error)
	spool    *os.File
	end      int64
	waiting  earlyHeap
	// waitingBytes is the size of the waiting tiles' bodies.
	waitingBytes int64
	taken        tilestream.Tile
}

type earlyTile struct {
	tile   tilestream.Tile // without its body
	id     uint64
	offset int64
	length int
}

func (e *earlyTiles) hold(t *tilestream.Tile) (err error) {
	if e.spool == nil {
		if e.spool, err = e.newSpool(); err != nil {
			return err
		}
	}
	if len(e.waiting) == 0 {
		e.end = 0
	}
	held := &earlyTile{*t, idOf(t), e.end, len(t.Body)}
	held.tile.Body = nil
	heap.Push(&e.waiting, held)
	e.end += int64(held.length)
	e.waitingBytes += int64(held.length)
	_, err = e.spool.WriteAt(t.Body, held.offset)
	return err
}

// take returns the first tile, if its ID is below a given one. It lasts until the next call.
func (e *earlyTiles) take(before uint64) (*tilestream.Tile, error) {
	if len(e.waiting) == 0 || e.waiting[0].id >= before {
		return nil, nil
	}
	held := heap.Pop(&e.waiting).(*earlyTile)
	e.waitingBytes -= int64(held.length)
	body := slices.Grow(e.taken.Body[:0], held.length)[:held.length]
	if _, err := e.spool.ReadAt(body, held.offset); err != nil {
		return nil, err
	}
	e.taken = held.tile
	e.taken.Body = body
	return &e.taken, nil
}

// earlyHeap implements heap.Interface.
type earlyHeap []*earlyTile

func (h earlyHeap) Len() int           { return len(h) }
func (h earlyHeap) Less(i, j int) bool { return h[i].id < h[j].id }
func (h earlyHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *earlyHeap) Push(t any)        { *h = append(*h, t.(*earlyTile)) }

func (h *earlyHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}

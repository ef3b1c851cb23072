package seed

import (
	"context"
	"iter"
	"math/bits"
	"slices"
	"sync"

	"foretile/internal/boxes"
	"foretile/tile"
)

// place is a point in the order of a plan's blocks, which depends on their size.
type place struct {
	Next      tile.Coord `json:"next"`
	BlockSize int        `json:"block_size"`
}

// isPast reports whether a tile's block comes before the place.
func (p place) isPast(at tile.Coord) bool {
	side := uint32(p.BlockSize)
	return at.Z < p.Next.Z || at.Z == p.Next.Z && boxes.ZOrder(at.X/side, at.Y/side) < boxes.ZOrder(p.Next.X/side, p.Next.Y/side)
}

// resize has a job go on in blocks of another size, as after an upgrade or a change to the layer's metatile.
func (p *progress) resize(size int) {
	if s := &p.Status; s.BlockSize < 1 { // saved in version 1, when jobs went tile by tile
		s.BlockSize, s.Renders = 1, s.Fetched
	}
	old := p.Status.BlockSize
	if old == size {
		return
	}
	p.Status.BlockSize, p.Earlier = size, append(slices.Clip(p.Earlier), place{p.Next, old})
	isPowerOfTwo := func(n int) bool { return bits.OnesCount(uint(n)) == 1 }
	if !isPowerOfTwo(old) || !isPowerOfTwo(size) { // the two sizes go through a level in different orders
		p.Next = tile.Coord{Z: p.Next.Z}
	}
}

// blockQueue hands out a job's blocks. Each has only the tiles that the job has yet to count.
type blockQueue struct {
	takeMu   sync.Mutex     // held by take, and locked before Manager.mu
	leftOver [][]tile.Coord // pending tiles of an earlier run, which go first
	upcoming []tile.Coord   // the block of job.Next; nil if there is none
	pull     func() ([]tile.Coord, bool)
}

// openQueue starts where a job had stopped. Call what it returns when the last block has been taken.
func (r *runner) openQueue(ctx context.Context, from *progress) (closeQueue func()) {
	for _, at := range from.Pending {
		i := slices.IndexFunc(r.leftOver, func(block []tile.Coord) bool { return sameBlock(r.blockSize, block[0], at) })
		if i < 0 {
			i, r.leftOver = len(r.leftOver), append(r.leftOver, nil)
		}
		r.leftOver[i] = append(r.leftOver[i], at)
	}
	isCounted := func(at tile.Coord) bool {
		return slices.ContainsFunc(from.Earlier, func(p place) bool { return p.isPast(at) })
	}
	r.pull, closeQueue = iter.Pull(func(yield func([]tile.Coord) bool) {
		for block := range r.plan.Blocks(r.blockSize, from.Next) {
			block = slices.DeleteFunc(block, isCounted)
			if ctx.Err() != nil || len(block) > 0 && !yield(block) {
				return
			}
		}
	})
	if !from.Exhausted {
		r.advance(ctx)
	}
	return closeQueue
}

func sameBlock(size int, a, b tile.Coord) bool {
	side := uint32(size)
	return a.Z == b.Z && a.X/side == b.X/side && a.Y/side == b.Y/side
}

// take hands out the next block, or nil. Its tiles stay in Pending until record has counted them.
func (r *runner) take(ctx context.Context) (block []tile.Coord) {
	r.takeMu.Lock()
	defer r.takeMu.Unlock()
	if len(r.leftOver) > 0 {
		block, r.leftOver = r.leftOver[0], r.leftOver[1:]
	}
	// A job that went tile by tile may have stopped in the middle of a block.
	if r.upcoming != nil && (block == nil || sameBlock(r.blockSize, block[0], r.upcoming[0])) {
		block = append(block, r.advance(ctx)...)
	}
	return block
}

// advance makes the upcoming block pending, and returns it. Once ctx has ended it changes nothing.
func (r *runner) advance(ctx context.Context) (taken []tile.Coord) {
	following, more := r.pull()
	if ctx.Err() != nil {
		return nil
	}
	taken, r.upcoming = r.upcoming, following
	r.mu.Lock()
	defer r.mu.Unlock()
	j := r.job
	j.Pending, j.Next, j.Exhausted = append(j.Pending, taken...), tile.Coord{}, !more
	if more {
		j.Next = following[0]
	}
	if len(j.Earlier) > 0 && j.Next.Z > j.Earlier[len(j.Earlier)-1].Next.Z {
		j.Earlier = nil
	}
	return taken
}

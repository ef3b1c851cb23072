package seed

import (
	"context"
	"iter"
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"foretile/cache/internal/region"
	"foretile/tile"
	"foretile/upstream"
)

const (
	// maxCounted is the most tiles that a dry run sets out to look for one by one.
	maxCounted = 500_000
	// sampledBlocks is how many it draws from each level that it does not count.
	sampledBlocks = 1000
	// lookupsAtOnce hides the time that Redis takes to answer.
	lookupsAtOnce = 16
)

// Cached says how much of a job the cache has already. docs/seed.md explains its members.
type Cached struct {
	Tiles       uint64 `json:"tiles"`
	RendersLeft uint64 `json:"renders_left"`
	Exact       bool   `json:"exact"`
	Checked     uint64 `json:"checked"`
}

// tally sums up what was found in some blocks. For a sample, each block has a weight.
type tally struct{ tiles, fresh, renders float64 }

// draw is the job's tiles in one block, and what they count for at a level.
type draw struct {
	tiles  []tile.Coord
	weight float64
	into   *tally
}

// countCached counts whole levels for as long as that is quick, and then samples each of the others.
// sizes has the number of tiles at each.
func (m *Manager) countCached(src *upstream.Source, plan *region.Plan, sizes []uint64) *Cached {
	found := &Cached{}
	levels := plan.Levels()
	counting, stop := context.WithTimeout(m.lifetime, m.timing.census)
	defer stop()
	for ; len(levels) > 0 && found.Checked+sizes[0] <= maxCounted; levels, sizes = levels[1:], sizes[1:] {
		var level tally
		checked, whole := m.lookFor(counting, src, func(yield func(draw) bool) {
			for tiles := range levels[0].Blocks(src.BlockSize(), tile.Coord{}) {
				if !yield(draw{tiles, 1, &level}) {
					return
				}
			}
		})
		if !whole {
			break
		}
		found.Tiles, found.RendersLeft, found.Checked = found.Tiles+uint64(level.fresh), found.RendersLeft+uint64(level.renders), found.Checked+checked
	}
	if found.Exact = len(levels) == 0; !found.Exact {
		m.sampleCached(src, levels, sizes, found)
	}
	return found
}

// sampleCached adds an estimate for some levels. They take turns, so that each has its share if time runs out.
func (m *Manager) sampleCached(src *upstream.Source, levels []*region.Plan, sizes []uint64, found *Cached) {
	sampling, stop := context.WithTimeout(m.lifetime, m.timing.census)
	defer stop()
	random := rand.New(rand.NewPCG(1, 2)) // the same tiles each time, so that two runs can be compared
	samples := make([]tally, len(levels))
	checked, _ := m.lookFor(sampling, src, func(yield func(draw) bool) {
		for n := range sampledBlocks * len(levels) {
			i := n % len(levels)
			d := draw{into: &samples[i]}
			if at, weight := levels[i].Draw(random); weight > 0 {
				d.tiles = levels[i].BlockOf(src.BlockSize(), at)
				d.weight = weight / float64(max(len(d.tiles), 1)) // any of its tiles would have drawn the block
			}
			if !yield(d) {
				return
			}
		}
	})
	found.Checked += checked
	for i, tiles := range sizes {
		sample := samples[i]
		if sample.tiles == 0 { // nothing is known, so nothing is promised
			sample = tally{tiles: float64(src.BlockSize() * src.BlockSize()), renders: 1}
		}
		scaled := func(part float64) uint64 { return uint64(saturate(math.Round(float64(tiles) * part / sample.tiles))) }
		found.Tiles, found.RendersLeft = found.Tiles+scaled(sample.fresh), found.RendersLeft+scaled(sample.renders)
	}
}

// lookFor looks for the tiles of some blocks. whole is false if ctx ended first.
func (m *Manager) lookFor(ctx context.Context, src *upstream.Source, draws iter.Seq[draw]) (checked uint64, whole bool) {
	queue := make(chan draw, lookupsAtOnce)
	var mu sync.Mutex
	var lookups sync.WaitGroup
	for range lookupsAtOnce {
		lookups.Go(func() {
			for d := range queue {
				missing := len(slices.DeleteFunc(slices.Clone(d.tiles), func(at tile.Coord) bool {
					_, fresh := m.Cache.Peek(ctx, src, at)
					return fresh
				}))
				if ctx.Err() != nil { // a lookup that was cut short says nothing
					continue
				}
				mu.Lock()
				checked += uint64(len(d.tiles))
				d.into.tiles += d.weight * float64(len(d.tiles))
				d.into.fresh += d.weight * float64(len(d.tiles)-missing)
				d.into.renders += d.weight * float64(min(missing, 1))
				mu.Unlock()
			}
		})
	}
	for d := range draws {
		if ctx.Err() != nil {
			break
		}
		queue <- d
	}
	close(queue)
	lookups.Wait()
	return checked, ctx.Err() == nil
}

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
	// sampledTiles is how many it draws from each level that it does not count.
	sampledTiles = 1000
	// lookupsAtOnce hides the time that Redis takes to answer.
	lookupsAtOnce = 16
)

// Cached says how much of a job the cache has already. docs/reference/purge-and-seed.md explains its members.
type Cached struct {
	Tiles       uint64 `json:"tiles"`
	RendersLeft uint64 `json:"renders_left"`
	Exact       bool   `json:"exact"`
	Checked     uint64 `json:"checked"`
}

// tally sums up what was found at a level. In a sample, each tile has a weight.
type tally struct{ tiles, fresh, renders float64 }

// A lookup looks for some tiles. It returns what they add to a tally, and to which.
type lookup func(isFresh func(tile.Coord) bool) (level int, _ tally)

// countBlock looks for all of a job's tiles in one block.
func countBlock(tiles []tile.Coord) lookup {
	return func(isFresh func(tile.Coord) bool) (int, tally) {
		all := len(tiles)
		missing := len(slices.DeleteFunc(tiles, isFresh))
		return 0, tally{float64(all), float64(all - missing), float64(min(missing, 1))}
	}
}

// sampleTile looks for a tile that was drawn, and for the others of its block until it is known whether that needs a render.
func sampleTile(level int, at tile.Coord, weight float64, block []tile.Coord) lookup {
	return func(isFresh func(tile.Coord) bool) (int, tally) {
		found := tally{tiles: weight}
		if isFresh(at) {
			found.fresh = weight
		}
		if found.fresh == 0 || slices.ContainsFunc(block, func(other tile.Coord) bool { return other != at && !isFresh(other) }) {
			found.renders = weight / float64(len(block))
		}
		return level, found
	}
}

// countCached counts whole levels for as long as that is quick, and then samples each of the others.
// sizes has the number of tiles at each.
func (m *Manager) countCached(src *upstream.Source, plan *region.Plan, sizes []uint64) *Cached {
	found := &Cached{}
	levels := plan.Levels()
	counting, stop := context.WithTimeout(m.lifetime, m.timing.counting)
	defer stop()
	for ; len(levels) > 0 && found.Checked+sizes[0] <= maxCounted; levels, sizes = levels[1:], sizes[1:] {
		var level [1]tally
		checked, whole := m.lookFor(counting, src, level[:], func(yield func(lookup) bool) {
			for tiles := range levels[0].Blocks(src.BlockSize(), tile.Coord{}) {
				if !yield(countBlock(tiles)) {
					return
				}
			}
		})
		if !whole {
			break
		}
		found.Tiles += uint64(level[0].fresh)
		found.RendersLeft += uint64(level[0].renders)
		found.Checked += checked
	}
	found.Exact = len(levels) == 0
	if !found.Exact {
		m.sampleCached(src, levels, sizes, found)
	}
	return found
}

// sampleCached adds an estimate for some levels. They take turns, so that each has its share if time runs out.
func (m *Manager) sampleCached(src *upstream.Source, levels []*region.Plan, sizes []uint64, found *Cached) {
	sampling, stop := context.WithTimeout(m.lifetime, m.timing.counting)
	defer stop()
	random := rand.New(rand.NewPCG(1, 2)) // the same tiles each time, so that two runs can be compared
	samples := make([]tally, len(levels))
	checked, _ := m.lookFor(sampling, src, samples, func(yield func(lookup) bool) {
		for n := 0; n < sampledTiles*len(levels) && sampling.Err() == nil; n++ {
			i := n % len(levels)
			at, weight := levels[i].Draw(random)
			if weight == 0 {
				continue
			}
			if block := levels[i].BlockOf(src.BlockSize(), at); len(block) > 0 && !yield(sampleTile(i, at, weight, block)) {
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

// lookFor makes lookups, and adds them to some tallies. whole is false if ctx ended first.
func (m *Manager) lookFor(ctx context.Context, src *upstream.Source, tallies []tally, lookups iter.Seq[lookup]) (checked uint64, whole bool) {
	queue := make(chan lookup, lookupsAtOnce)
	var mu sync.Mutex
	var workers sync.WaitGroup
	for range lookupsAtOnce {
		workers.Go(func() {
			for look := range queue {
				var asked uint64
				i, found := look(func(at tile.Coord) (fresh bool) {
					asked++
					if ctx.Err() == nil {
						_, fresh = m.Cache.Peek(ctx, src, at)
					}
					return fresh
				})
				if ctx.Err() != nil { // a lookup that was cut short says nothing
					continue
				}
				mu.Lock()
				checked += asked
				tallies[i] = tally{tallies[i].tiles + found.tiles, tallies[i].fresh + found.fresh, tallies[i].renders + found.renders}
				mu.Unlock()
			}
		})
	}
	for look := range lookups {
		if ctx.Err() != nil {
			break
		}
		queue <- look
	}
	close(queue)
	workers.Wait()
	return checked, ctx.Err() == nil
}

package seed

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"foretile/internal/wait"
	"foretile/tile"
	"foretile/upstream"
)

const maxAttempts = 3

// block is a job's work on those of its tiles that the origin draws at once.
type block struct {
	tiles   []plannedTile
	renders uint64 // that gave tiles, and were the job's own
	fetched bool   // the origin gave tiles, if only to someone else
}

type plannedTile struct {
	at   tile.Coord
	tile *tile.Tile // nil until a fresh one is found or fetched
	// fetched says that the tile came from the origin, and former that it is stored under the source's former key.
	fetched, former bool
	// stored says that it needs no further attempt. err is set if the last one failed.
	stored bool
	err    error
}

func newBlock(src *upstream.Source, tiles []tile.Coord) *block {
	b := &block{tiles: make([]plannedTile, len(tiles))}
	for i, at := range tiles {
		b.tiles[i] = plannedTile{at: at, stored: !src.Limits.Contains(at)} // a reload may have shrunk the layer
	}
	return b
}

// err is that of the first tile which failed.
func (b *block) err() (first error) {
	for i := range b.tiles {
		first = cmp.Or(first, b.tiles[i].err)
	}
	return first
}

// seed makes a block's tiles fresh and stores them, with a few attempts. It reports false if the job stopped first.
func (r *runner) seed(ctx context.Context, src *upstream.Source, b *block) bool {
	z := b.tiles[0].at.Z
	for attempt, pause := 1, r.timing.retry; ; pause = 4 * r.timing.retry {
		if err := r.probeIfFailing(ctx, src, z); err != nil {
			r.abort(err)
			return false
		}
		err := r.attempt(ctx, src, b)
		if b.err() != nil && ctx.Err() != nil {
			return false
		}
		if err == nil || isTileError(err) {
			return true
		}
		if r.heldBack(z, err) {
			pause = r.timing.retry
		} else {
			attempt++
			if attempt > maxAttempts || r.inFailingArea() {
				return true
			}
		}
		if !wait.For(ctx, pause) {
			return false
		}
	}
}

// attempt gives each tile its outcome, and returns the error of the render, if there was one that failed.
func (r *runner) attempt(ctx context.Context, src *upstream.Source, b *block) (err error) {
	for i := range b.tiles {
		if t := &b.tiles[i]; !t.stored && t.tile == nil {
			t.tile, t.former = r.Cache.Fresh(ctx, src, t.at)
		}
	}
	// One render gives all the missing tiles. If it is another proxy's, each is then read from Redis.
	for i := range b.tiles {
		for t := &b.tiles[i]; !t.stored && t.tile == nil && err == nil; {
			err = r.render(ctx, src, b, t.at)
		}
	}
	for i := range b.tiles {
		switch t := &b.tiles[i]; {
		case t.stored:
		case t.tile == nil:
			t.err = err
		case t.former: // a copy under the new key would take up its room twice
			t.stored, t.err = true, nil
		default:
			t.stored, t.err = true, r.persist(ctx, src.Key(t.at), t.tile)
		}
	}
	return err
}

func (r *runner) render(ctx context.Context, src *upstream.Source, b *block, at tile.Coord) (err error) {
	var got Rendered
	stopped := r.paced(ctx, src, func(answered func()) bool {
		got, err = r.Cache.Render(ctx, src, at, answered)
		return got.Fetched
	})
	if err = cmp.Or(stopped, err, mayBeKept(got.NotStored)); err != nil {
		return err
	}
	for i := range b.tiles {
		if t := &b.tiles[i]; t.tile == nil && !t.stored && got.Tiles[t.at] != nil {
			t.tile, t.fetched = got.Tiles[t.at], got.Fetched
		}
	}
	b.fetched = b.fetched || got.Fetched
	if got.Fetched && !got.Shared {
		b.renders++
	}
	return nil
}

func mayBeKept(notStored upstream.Reason) error {
	if notStored != "" {
		return TileError{fmt.Errorf("the origin's answer may not be kept (%s)", notStored)}
	}
	return nil
}

// record counts a block's tiles, which are then no longer pending.
func (r *runner) record(b *block) {
	r.mu.Lock()
	defer r.mu.Unlock()
	j, s := r.job, &r.job.Status
	j.Pending = slices.DeleteFunc(j.Pending, func(at tile.Coord) bool {
		return sameBlock(r.blockSize, at, b.tiles[0].at) && slices.ContainsFunc(b.tiles, func(t plannedTile) bool { return t.at == at })
	})
	s.Renders += b.renders
	for _, t := range b.tiles {
		s.Done++
		switch {
		case t.err != nil:
			s.Failed++
			r.failed++
			if len(s.Failures) < maxFailures {
				s.Failures, j.FailedTiles = append(s.Failures, Failure{t.at.String(), t.err.Error()}), append(j.FailedTiles, t.at)
			}
			continue
		case t.fetched:
			s.Fetched++
			s.Bytes += uint64(len(t.tile.Body))
			r.fetched++
			r.lastFetch.Store(time.Now().UnixNano())
		default:
			s.Skipped++
		}
		if t.tile != nil {
			j.addToSample(seededTile{t.at, t.tile.FreshUntil})
		}
	}
}

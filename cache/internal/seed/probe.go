package seed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"foretile/internal/wait"
	"foretile/tile"
	"foretile/upstream"
)

const (
	// probeAfter is how many blocks may fail in a row before the origin is probed. It is below the
	// number at which fetches in their area are held back, so that in a failing area the probes prevent that.
	probeAfter = 5
	// levelProbes is how many blocks, spread over a level, must fail for the level to count as bad.
	levelProbes  = 8
	maxProbeTime = time.Minute
	// lookAheadAfter is the first run of failures at which the rest of the job is sampled. That is repeated as the run doubles.
	lookAheadAfter = 256
	// The rest of the job is hopeless if lookAheadFailures blocks fail, among lookAheadBlocks, and none is fetched.
	lookAheadBlocks, lookAheadFailures = 256, 16
)

// failures tells an area whose tiles fail, which a job gets past, from a dead origin, which stops it. Both
// begin as blocks that fail in a row, so the job then probes: it asks the origin for blocks elsewhere.
type failures struct {
	// failuresMu is held during probes. That holds the workers back, so that a failing origin's one fetch a second goes to a probe.
	failuresMu sync.Mutex
	inARow     int // blocks that have failed since one was fetched
	// The values of inARow when the origin was last probed, and when the job last looked ahead.
	probedAt, lookedAt int
	probeDue           bool
	good               *tile.Coord // the last tile that the origin gave
	badLevel           *uint8      // one that the origin fails at, though it works at another
}

func (f *failures) noteOutcome(b *block) {
	f.failuresMu.Lock()
	defer f.failuresMu.Unlock()
	switch at := b.tiles[0].at; {
	case b.err() != nil:
		f.inARow++
	case b.fetched:
		f.inARow, f.probedAt, f.lookedAt = 0, 0, 0
		f.good, f.badLevel = &at, nil
	}
}

func (f *failures) isBadLevel(z uint8) bool { return f.badLevel != nil && *f.badLevel == z }

// inFailingArea reports that tiles keep failing though the origin works, so that more attempts would be wasted.
func (f *failures) inFailingArea() bool {
	f.failuresMu.Lock()
	defer f.failuresMu.Unlock()
	return f.probedAt >= probeAfter || f.badLevel != nil
}

// heldBack reports that a fetch was not sent, so that its error does not count against the tile. After
// that, or after an origin that worked could not be reached, the next attempt waits for a probe to succeed.
func (r *runner) heldBack(z uint8, err error) bool {
	failure, ok := errors.AsType[*upstream.Error](err)
	r.failuresMu.Lock()
	defer r.failuresMu.Unlock()
	if !ok || r.isBadLevel(z) {
		return false
	}
	wentAway := failure.Reason == upstream.Unreachable && r.originWorkedLately()
	if !failure.Sent() || wentAway {
		r.probeDue = true
	}
	return !failure.Sent()
}

func (r *runner) originWorkedLately() bool {
	return time.Since(time.Unix(0, r.lastFetch.Load())) < r.timing.outage
}

// probeIfFailing comes before each attempt at level z. It returns at once unless tiles are failing. Its error stops the job.
func (r *runner) probeIfFailing(ctx context.Context, src *upstream.Source, z uint8) error {
	r.failuresMu.Lock()
	defer r.failuresMu.Unlock()
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if (r.probeDue || r.inARow >= r.probedAt+probeAfter) && !r.isBadLevel(z) {
		if err := r.awaitOrigin(ctx, src, z); err != nil {
			return fmt.Errorf("stopped because the origin fails for tiles all over the job: %w", err)
		}
		r.probedAt, r.probeDue = r.inARow, false
	}
	if r.inARow >= max(lookAheadAfter, 2*r.lookedAt) {
		if err := r.lookAhead(ctx, src); err != nil {
			return fmt.Errorf("stopped after %d fetches in a row failed, as do those still to come: %w", r.inARow, err)
		}
		r.lookedAt = r.inARow
	}
	return nil
}

// awaitOrigin returns nil once the origin gives a tile at level z, or is found to fail at that level but not at another.
func (r *runner) awaitOrigin(ctx context.Context, src *upstream.Source, z uint8) error {
	for otherLevelWorks := false; ; {
		tiles := spread(r.plan, r.blockSize, z, levelProbes)
		if r.good != nil && r.good.Z == z {
			tiles = slices.Insert(tiles, 0, *r.good)
		}
		err := r.probe(ctx, src, tiles)
		if err == nil {
			return nil
		}
		if otherLevelWorks { // and did before level z was probed, so the origin has not simply come back in between
			r.badLevel = &z
			return nil
		}
		tiles = r.atOtherLevels(z)
		otherLevelWorks = len(tiles) > 0 && r.probe(ctx, src, tiles) == nil
		isDead := !otherLevelWorks && !r.originWorkedLately()
		if isDead || !wait.For(ctx, 4*r.timing.retry) {
			return err
		}
	}
}

// atOtherLevels returns a tile of the job from each level beside z, from the deepest, and from halfway there.
func (r *runner) atOtherLevels(z uint8) (tiles []tile.Coord) {
	deepest := int(r.plan.Zoom.Max)
	for _, level := range slices.Compact([]int{int(z) - 1, int(z) + 1, (int(z) + 1 + deepest) / 2, deepest}) {
		if level >= 0 && level != int(z) {
			tiles = append(tiles, spread(r.plan, r.blockSize, uint8(level), 1)...)
		}
	}
	return tiles
}

// probe asks the origin for tiles until it gives one, and otherwise returns the first error. It goes
// round the cache, which may have them. It starts no fetch after maxProbeTime, for an origin that hangs.
func (r *runner) probe(ctx context.Context, src *upstream.Source, tiles []tile.Coord) (first error) {
	began := time.Now()
	for _, at := range tiles {
		err := r.whenSent(ctx, func() error { return r.fetch(ctx, src, at) })
		if err == nil {
			r.good = &at
			r.lastFetch.Store(time.Now().UnixNano())
			return nil
		}
		if first == nil {
			first = err
		}
		if time.Since(began) > maxProbeTime {
			break
		}
	}
	return first
}

// fetch makes a probe, at the job's pace.
func (r *runner) fetch(ctx context.Context, src *upstream.Source, at tile.Coord) (err error) {
	var got upstream.Fetched
	stopped := r.paced(ctx, src, func(func()) (sent bool) {
		turn := src.NewTurn(0, upstream.Seed)
		if err = turn.Wait(ctx); err != nil {
			return false
		}
		defer turn.Release()
		got, err = src.Fetch(ctx, upstream.Request{Tiles: src.Block(at)}, turn)
		failure, failed := errors.AsType[*upstream.Error](err)
		return !failed || failure.Sent()
	})
	return cmp.Or(stopped, err, mayBeKept(got.NotStored))
}

// whenSent makes a fetch, and repeats it while it is held back. It waits out a Retry-After.
func (r *runner) whenSent(ctx context.Context, fetch func() error) error {
	for began := time.Now(); ; {
		err := fetch()
		failure, ok := errors.AsType[*upstream.Error](err)
		if ok && failure.Reason == upstream.RetryAfter && !failure.Sent() && wait.For(ctx, time.Until(failure.RetryAt)) {
			continue
		}
		if !ok || failure.Sent() || time.Since(began) > r.timing.outage || !wait.For(ctx, r.timing.retry/4) {
			return err
		}
	}
}

// lookAhead seeds blocks spread over the job's deepest level, and fails if it can add none. Probes are
// not enough for a long run of failures: an origin that cannot draw may still give the tiles that it has cached.
func (r *runner) lookAhead(ctx context.Context, src *upstream.Source) error {
	failures := 0
	for _, at := range spread(r.plan, r.blockSize, r.plan.Zoom.Max, lookAheadBlocks) {
		b := newBlock(src, r.plan.BlockOf(r.blockSize, at))
		err := cmp.Or(r.whenSent(ctx, func() error { return r.attempt(ctx, src, b) }), b.err())
		if err == nil && b.fetched {
			return nil
		}
		if err != nil {
			failures++
		}
		if failures == lookAheadFailures {
			return err
		}
	}
	return nil // little is left to do
}

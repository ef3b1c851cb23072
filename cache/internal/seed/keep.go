package seed

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"foretile/internal/wait"
	"foretile/tile"
)

const (
	// A job's sample has every tile up to maxSample, and past that is spread evenly over them.
	maxSample      = 8192
	maxSavedSample = 64

	// keepTimeout is for a disk that hangs.
	keepTimeout = time.Minute

	oneTierWarning = "Some tiles are in only one of the disk and Redis"
)

var errNoAnswer = errors.New("the disk or Redis does not answer")

// keep waits until a lasting tier has a tile. If none takes it in time, that ends the job, with the tile still pending.
func (r *runner) keep(ctx context.Context, key tile.Key, t *tile.Tile) error {
	patience := r.timing.firstWrite
	if r.hasStored.Load() {
		patience = r.timing.outage
	}
	for began := time.Now(); ; {
		err := r.tryToKeep(ctx, key, t)
		if err == nil || isTileError(err) {
			return err
		}
		if time.Since(began) > patience {
			r.abort(fmt.Errorf("stopped because tiles cannot be stored: %s", oneLine(err)))
		}
		if !wait.For(ctx, r.timing.retry) {
			return err
		}
	}
}

func (r *runner) tryToKeep(ctx context.Context, key tile.Key, t *tile.Tile) error {
	bounded, cancel := context.WithTimeoutCause(ctx, keepTimeout, errNoAnswer)
	defer cancel()
	missed, err := r.Tiers.Keep(bounded, key, t)
	if err == nil {
		r.hasStored.Store(true)
	}
	if missed != nil && ctx.Err() == nil {
		r.mu.Lock()
		r.job.warnOnce(oneTierWarning, oneLine(missed))
		r.mu.Unlock()
	}
	return err
}

// oneLine undoes the line breaks of errors.Join.
func oneLine(err error) string { return strings.ReplaceAll(err.Error(), "\n", "; ") }

// checkRoom fails a job that has fetched more than the cache holds. To go on would only evict its first levels, which are the most wanted.
func (r *runner) checkRoom() error {
	r.mu.Lock()
	fetched := r.job.Status.Bytes
	r.mu.Unlock()
	if room := uint64(r.Tiers.Capacity()); fetched > room {
		return fmt.Errorf("stopped because the job is larger than the cache, which holds %s; seed less, or %s", humanize.IBytes(room), r.howToEnlarge())
	}
	return nil
}

func (r *runner) howToEnlarge() string {
	if r.MemoryOnly {
		return "set cache.disk"
	}
	return "give it more room (cache.disk.size and free space, or Redis's capacity and maxmemory)"
}

// seededTile is a tile that a job has counted. Once it is no longer fresh, it need not be in the cache.
type seededTile struct {
	tile.Coord
	FreshUntil int64 `json:"fresh_until"`
}

func (j *job) addToSample(seeded seededTile) {
	if len(j.Seeded) == 0 {
		j.thinned = 0
	}
	if counted := j.Status.Fetched + j.Status.Skipped; (counted-1)%(1<<j.thinned) == 0 {
		j.Seeded = append(j.Seeded, seeded)
	}
	if len(j.Seeded) > maxSample {
		j.Seeded = thin(j.Seeded, maxSample)
		j.thinned++
	}
}

// thin returns a copy with at most limit tiles, evenly spaced. It keeps the first, which the disk evicts first.
func thin(sample []seededTile, limit int) (kept []seededTile) {
	step := (len(sample) + limit - 1) / limit
	for i := 0; i < len(sample); i += step {
		kept = append(kept, sample[i])
	}
	return kept
}

// verify looks for the sample's tiles, which may have been evicted or lost since they were counted.
func (r *runner) verify(ctx context.Context) error {
	src, err := r.source(ctx)
	if err != nil {
		return err
	}
	var keys []tile.Key
	soon := time.Now().Add(time.Second).UnixNano()
	for _, seeded := range r.job.Seeded { // no worker is left to change it
		if seeded.FreshUntil > soon {
			keys = append(keys, src.Key(seeded.Coord))
		}
	}
	lacking := r.Tiers.Missing(ctx, slices.Clone(keys))
	if _, hasFormer := src.FormerKey(tile.Coord{}); hasFormer {
		for i, key := range lacking {
			lacking[i], _ = src.FormerKey(key.Coord)
		}
		lacking = r.Tiers.Missing(ctx, lacking)
	}
	missing := len(lacking)
	if missing == 0 || ctx.Err() != nil {
		return context.Cause(ctx)
	}
	r.mu.Lock()
	r.job.Lost = true
	r.mu.Unlock()
	return fmt.Errorf("%d of %d tiles that were checked have been evicted or lost; the cache holds %s, so seed less, or %s",
		missing, len(keys), humanize.IBytes(uint64(r.Tiers.Capacity())), r.howToEnlarge())
}

package seed

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"foretile/internal/wait"
	"foretile/tile"
)

const (

	// persistTimeout is for a disk that hangs.
	persistTimeout = time.Minute

	oneTierWarning = "Some tiles are in only one of the disk and Redis"
)

var errNoAnswer = errors.New("the disk or Redis does not answer")

// persist waits until a persistent tier has a tile. If none takes it in time, that ends the job, with the tile still pending.
func (r *runner) persist(ctx context.Context, key tile.Key, t *tile.Tile) error {
	patience := r.timing.firstWrite
	if r.hasStored.Load() {
		patience = r.timing.outage
	}
	for began := time.Now(); ; {
		err := r.tryToPersist(ctx, key, t)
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

func (r *runner) tryToPersist(ctx context.Context, key tile.Key, t *tile.Tile) error {
	bounded, cancel := context.WithTimeoutCause(ctx, persistTimeout, errNoAnswer)
	defer cancel()
	missed, err := r.Tiers.Persist(bounded, key, t)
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

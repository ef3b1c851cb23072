package seed

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"foretile/tile"
)

// A job keeps a sample of the tiles that it has stored, and at its end checks that they are still there.
const (
	// The sample has every tile up to maxSample, and past that is spread evenly over them.
	maxSample      = 8192
	maxSavedSample = 64
)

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

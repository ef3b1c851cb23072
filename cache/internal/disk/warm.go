package disk

import (
	"context"
	"time"

	"foretile/cache/internal/memory"
	"foretile/internal/wait"
	"foretile/tile"
)

const (
	// maxWarmWait is how long KeepWarm holds up the start, so that the best tiles are loaded before the
	// first client comes. A request would give a tile a new score in place of its saved one.
	maxWarmWait = 250 * time.Millisecond
	// A young ranking changes fast, so the pause between saves starts short and doubles.
	firstSavePause = 2 * time.Second
	lastSavePause  = time.Minute
)

// KeepWarm loads the tiles that were most popular into a memory tier, in the background, and
// from then on saves its ranking. Tiles that usable rejects stay out. Call stop, which saves
// the ranking once more, before Close.
func (t *Tier) KeepWarm(m *memory.Tier, usable func(*tile.Tile) bool) (stop func()) {
	loaded := make(chan struct{})
	stop = t.inBackground(func(ctx context.Context) {
		// A load that was cut short must not replace the saved ranking with a part of itself.
		if t.warm(ctx, m, usable) {
			saved := activity(m)
			close(loaded)
			t.keepSaving(ctx, m, saved)
		}
	}, "tile popularity was not saved in time")
	wait.ForOrUntil(context.Background(), maxWarmWait, loaded)
	return stop
}

// warm reports whether it ran to its end.
func (t *Tier) warm(ctx context.Context, m *memory.Tier, usable func(*tile.Tile) bool) bool {
	start, count := time.Now(), 0
	for p, found := range t.loadPopular() {
		if ctx.Err() != nil {
			return false
		}
		if !usable(found) {
			continue
		}
		if !m.Restore(p.Key, found, p.Score) {
			break
		}
		count++
	}
	if count > 0 {
		t.options.Log.Info("loaded the most popular tiles from disk", "tiles", count, "took", time.Since(start).Round(time.Millisecond))
	}
	return true
}

// keepSaving saves the ranking whenever the activity differs from saved, for the last time when ctx ends.
func (t *Tier) keepSaving(ctx context.Context, m *memory.Tier, saved uint64) {
	for pause, last := firstSavePause, false; !last; pause = min(2*pause, lastSavePause) {
		last = !wait.For(ctx, pause)
		now := activity(m)
		if now == saved {
			continue
		}
		if err := t.savePopular(m.Hottest(t.maxPopular())); err == nil {
			saved = now
		}
	}
}

// activity is a number that changes whenever the ranking may have.
func activity(m *memory.Tier) uint64 {
	counts := m.Stats()
	return counts.Hits + counts.Writes
}

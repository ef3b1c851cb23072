package disk

import (
	"time"

	"foretile/cache/internal/memory"
	"foretile/tile"
)

const (
	// headStart lets the best tiles into memory before the first client, whose request
	// would give a tile a new score in place of its saved one.
	headStart = 250 * time.Millisecond
	// A young ranking changes fast, so the pause between saves starts short and doubles.
	firstSavePause = 2 * time.Second
	lastSavePause  = time.Minute
)

// KeepWarm loads the tiles that were most popular into a memory tier, in the background, and
// from then on saves its ranking. Tiles that usable rejects stay out. Call stop, which saves
// the ranking once more, before Close.
func (t *Tier) KeepWarm(m *memory.Tier, usable func(*tile.Tile) bool) (stop func()) {
	stopping, loaded, stopped := make(chan struct{}), make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		// A load that was cut short must not replace the saved ranking with a part of itself.
		if t.warm(m, usable, stopping) {
			saved := activity(m)
			close(loaded)
			t.keepSaving(m, saved, stopping)
		}
	}()
	waitFor(loaded, headStart)
	return func() {
		close(stopping)
		if !waitFor(stopped, closeTimeout) {
			t.options.Log.Warn("tile popularity was not saved in time", "path", t.options.Path)
		}
	}
}

// warm reports whether it ran to its end.
func (t *Tier) warm(m *memory.Tier, usable func(*tile.Tile) bool, stopping <-chan struct{}) bool {
	start, count := time.Now(), 0
	for p, found := range t.loadPopular() {
		select {
		case <-stopping:
			return false
		default:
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

func (t *Tier) keepSaving(m *memory.Tier, saved uint64, stopping <-chan struct{}) {
	for pause, last := firstSavePause, false; !last; pause = min(2*pause, lastSavePause) {
		last = waitFor(stopping, pause)
		if now := activity(m); now != saved && t.savePopular(m.Hottest(t.maxPopular())) == nil {
			saved = now
		}
	}
}

// activity stays the same while a tier is idle.
func activity(m *memory.Tier) uint64 {
	counts := m.Stats()
	return counts.Hits + counts.Writes
}

// waitFor reports whether a channel was closed within the limit.
func waitFor(closed <-chan struct{}, limit time.Duration) bool {
	select {
	case <-closed:
		return true
	case <-time.After(limit):
		return false
	}
}

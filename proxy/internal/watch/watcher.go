package watch

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"foretile/cache"
	"foretile/config"
	"foretile/internal/stats"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

// BatchInterval is how long a feed should gather edits after a purge, so that a burst makes few rules.
const BatchInterval = 250 * time.Millisecond

// A Watcher is what a Feed works through. Any goroutine may use it.
type Watcher struct {
	Settings config.Watch
	// Log names the watcher in each line.
	Log *slog.Logger

	catalog    *upstream.Catalog
	cache      *cache.Cache
	stop       func()
	skipLogger *rate.Limiter

	mu    sync.Mutex
	state stats.Watcher
}

const notStarted = "it has not connected yet"

func newWatcher(entry config.Watch, feed Feed, o Options) *Watcher {
	kind, place := feed.Source()
	return &Watcher{
		Settings: entry, Log: o.Log.With("watch", kind, "source", place), catalog: o.Catalog, cache: o.Cache,
		skipLogger: rate.NewLimiter(1, 20),
		state:      stats.Watcher{Kind: kind, Source: place, Layers: append([]string{}, entry.LayerNames()...), Cause: notStarted},
	}
}

// Padding returns a layer's edit_padding.
func (w *Watcher) Padding(ctx context.Context, name string) int {
	if layer := w.catalog.AwaitLayer(ctx, name); layer != nil {
		return layer.Settings.EditPaddingOrDefault()
	}
	return w.catalog.Config().Defaults.EditPaddingOrDefault()
}

// PurgeEdits purges a batch, with the entry's soft and rewarm. Once it returns, the purge is in force.
// The error is for a layer that does not exist.
func (w *Watcher) PurgeEdits(ctx context.Context, batch cache.Edits) error {
	grids, err := w.gridsOf(ctx, batch.Layer)
	if err != nil {
		return err
	}
	batch.Soft, batch.Rewarm = batch.Soft || w.Settings.Soft, w.Settings.Rewarm
	w.cache.PurgeEdits(ctx, batch, grids)
	w.countPurge(len(batch.Edits))
	return nil
}

// RefreshLayer is for a layer whose edits may have been missed. It has the origin confirm each tile before that is next served.
// A soft purge would show a missed edit's old tile once more, so it is made only if the entry asks for soft.
func (w *Watcher) RefreshLayer(ctx context.Context, layer string) error {
	anywhere := cache.Edit{}
	return w.PurgeEdits(ctx, cache.Edits{Layer: layer, Edits: []cache.Edit{anywhere}, Verify: true})
}

// PurgeTiles is PurgeEdits for an expiry list.
func (w *Watcher) PurgeTiles(ctx context.Context, layer string, tiles area.TileList) error {
	grids, err := w.gridsOf(ctx, layer)
	if err != nil {
		return err
	}
	request := cache.PurgeRequest{Selector: area.Selector{Layer: layer, Tiles: tiles}, Soft: w.Settings.Soft, Rewarm: w.Settings.Rewarm}
	if _, err = w.cache.Purge(ctx, request, grids); err == nil {
		w.countPurge(len(tiles))
	}
	return err
}

// LacksLayer reports a layer that is known not to exist here. It starts no discovery, so it can be asked often.
func (w *Watcher) LacksLayer(name string) bool {
	return w.catalog.Layer(name) == nil && w.catalog.CompleteFor(name)
}

// gridsOf gives no grids, and no error, for a layer that may yet be discovered. Its tiles may be stored already.
func (w *Watcher) gridsOf(ctx context.Context, name string) ([]*tile.Grid, error) {
	if layer := w.catalog.AwaitLayer(ctx, name); layer != nil {
		return layer.Grids, nil
	}
	if name == "" || w.catalog.CompleteFor(name) {
		return nil, fmt.Errorf("there is no layer %.200q", name)
	}
	return nil, nil
}

// Position returns how far the feed had got, by the last SetPosition here or at a proxy on the same Redis, or nil.
func (w *Watcher) Position(ctx context.Context) []byte {
	return w.cache.Internal().Position(ctx, w.owner())
}

// SetPosition records how far the feed has got. Call it after the purges that lead up to there. It does not wait for the disk or Redis.
func (w *Watcher) SetPosition(position []byte) { w.cache.Internal().SetPosition(w.owner(), position) }

// owner is the name under which the position is stored. It is the same for entries that purge the same layers from the same source.
func (w *Watcher) owner() string {
	state := w.stats()
	return fmt.Sprintf("watch %s %q %q", state.Kind, state.Source, w.Settings.Layers)
}

// SetHealth says why the feed cannot hear of edits, or with nil that it can. Each change is logged.
func (w *Watcher) SetHealth(err error) {
	cause := ""
	if err != nil {
		cause = err.Error()
	}
	w.mu.Lock()
	changed := cause != w.state.Cause
	w.state.Healthy, w.state.Cause = err == nil, cause
	w.mu.Unlock()
	switch {
	case !changed:
	case err == nil:
		w.Log.Info("watching for edits")
	default:
		w.Log.Warn("cannot watch for edits; trying again", "cause", cause)
	}
}

// Skip counts a notification or line that cannot be used, and logs it unless there is a flood of them.
func (w *Watcher) Skip(cause error, attributes ...any) {
	w.update(func(s *stats.Watcher) { s.Skipped++ })
	if w.skipLogger.Allow() {
		w.Log.Warn("skipped an edit that cannot be used", append([]any{"cause", cause}, attributes...)...)
	}
}

// NoteGap counts and logs a time for which the feed cannot tell what was edited, so that it purges whole layers.
func (w *Watcher) NoteGap(cause string) {
	w.update(func(s *stats.Watcher) { s.Gaps++ })
	w.Log.Warn("edits may have been missed, so whole layers are refreshed", "cause", cause)
}

func (w *Watcher) countPurge(edits int) {
	w.update(func(s *stats.Watcher) {
		s.Edits += uint64(edits)
		s.Purges++
	})
}

func (w *Watcher) update(change func(*stats.Watcher)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	change(&w.state)
}

func (w *Watcher) stats() stats.Watcher {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.state
}

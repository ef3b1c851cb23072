package directory

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"foretile/config"
	"foretile/internal/wait"
	"foretile/proxy/internal/watch"
	"foretile/tile/area"
)

const pollInterval = 500 * time.Millisecond

// Feed is a watch.Feed for one directory.
type Feed struct{ root string }

// New returns the feed for an entry with a directory, which need not exist yet.
func New(entry config.Watch) *Feed { return &Feed{root: filepath.Clean(entry.Directory)} }

// Source implements watch.Feed.
func (f *Feed) Source() (kind, place string) { return "directory", f.root }

// Run implements watch.Feed. It outlasts every fault, so that one bad file holds up no other.
func (f *Feed) Run(ctx context.Context, w *watch.Watcher) error {
	layers := &layers{Watcher: w, missed: map[string]error{}}
	t := newTree(f.root, layers)
	if err := t.restore(w.Position(ctx)); err != nil {
		w.Log.Warn("reading every expiry list again", "cause", err)
	}
	for {
		layers.catchUp(ctx)
		err := t.poll(ctx, time.Now())
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err == nil {
			err = layers.problem()
		}
		w.SetHealth(err)
		// Proxies that watch one directory poll at the same moments, so that neither purges what the other has just rewarmed.
		wait.For(ctx, time.Until(time.Now().Truncate(pollInterval).Add(pollInterval)))
	}
}

// layers is the target that purges an entry's layers.
type layers struct {
	*watch.Watcher
	// missed has the layers that did not exist when tiles were listed. Their old tiles may still be stored.
	missed map[string]error
}

func (l *layers) Purge(ctx context.Context, tiles area.TileList) {
	for _, name := range l.Settings.LayerNames() {
		if err := l.PurgeTiles(ctx, name, tiles); err != nil {
			l.missed[name] = err
		}
	}
}

// SetPosition keeps the old position while a layer has missed some lines, so that a restart reads them again.
func (l *layers) SetPosition(position []byte) {
	if len(l.missed) == 0 {
		l.Watcher.SetPosition(position)
	}
}

// catchUp purges the whole of each layer that missed some lines and now exists.
func (l *layers) catchUp(ctx context.Context) {
	for name := range l.missed {
		if l.RefreshLayer(ctx, name) == nil {
			l.NoteGap(fmt.Sprintf("there was no layer %q when tiles were listed", name))
			delete(l.missed, name)
		}
	}
}

func (l *layers) problem() error {
	for _, name := range l.Settings.LayerNames() {
		if err := l.missed[name]; err != nil {
			return fmt.Errorf("%w: correct the entry's layers", err)
		}
	}
	return nil
}

// Package watch runs the entries under watch in the config, each of which purges the cache when data is edited elsewhere.
//
// An entry has a [Feed], which learns of edits, and a [Watcher], through which the feed purges, stores its position
// and reports its health. The feeds are in the packages below this one: postgres listens to a PostGIS database,
// directory reads expiry lists, and follow reads another proxy's changes. A [Group] starts and stops them.
package watch

import (
	"context"
	"log/slog"
	"reflect"
	"slices"
	"sync"
	"time"

	"foretile/cache"
	"foretile/config"
	"foretile/internal/stats"
	"foretile/upstream"
)

// restart is how a feed is started again after a failure.
var restart = Retry{Longest: 5 * time.Second}

// A Feed learns of edits from one source.
type Feed interface {
	// Source returns the config's key for the kind of source, and where that is, with no secret.
	Source() (kind, place string)
	// Run purges what is edited until ctx ends or the source fails, and is then called again.
	// Its error is logged and shown in stats, so it must hold no secret.
	Run(ctx context.Context, w *Watcher) error
}

// Options are what a Group needs.
type Options struct {
	Catalog *upstream.Catalog
	Cache   *cache.Cache
	// NewFeed returns an entry's feed. It does no I/O.
	NewFeed func(config.Watch) Feed
	Log     *slog.Logger
}

// Group has a Watcher for each entry.
type Group struct {
	options Options

	mu       sync.Mutex
	watchers []*Watcher
}

// NewGroup returns a group with no entries. Close it when done.
func NewGroup(o Options) *Group { return &Group{options: o} }

// Reload starts the entries that are new, and stops those that have gone. The rest run on.
// It must not be called twice at once.
func (g *Group) Reload(entries []config.Watch) {
	var kept []*Watcher
	for _, w := range g.running() {
		if slices.ContainsFunc(entries, w.isFor) {
			kept = append(kept, w)
		} else {
			w.stop()
		}
	}
	for _, entry := range entries {
		if !slices.ContainsFunc(kept, func(w *Watcher) bool { return w.isFor(entry) }) {
			kept = append(kept, g.start(entry))
		}
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.watchers = kept
}

// Close stops every watcher.
func (g *Group) Close() { g.Reload(nil) }

// Stats describes each watcher.
func (g *Group) Stats() []stats.Watcher {
	all := []stats.Watcher{}
	for _, w := range g.running() {
		all = append(all, w.stats())
	}
	return all
}

func (g *Group) running() []*Watcher {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.watchers
}

func (w *Watcher) isFor(entry config.Watch) bool { return reflect.DeepEqual(w.Settings, entry) }

func (g *Group) start(entry config.Watch) *Watcher {
	feed := g.options.NewFeed(entry)
	w := newWatcher(entry, feed, g.options)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		restart.Forever(ctx, func(ctx context.Context) error { return feed.Run(ctx, w) }, w.SetHealth)
	})
	w.stop = func() {
		cancel()
		running.Wait()
	}
	return w
}

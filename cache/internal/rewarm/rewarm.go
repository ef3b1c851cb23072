// Package rewarm fetches the most wanted of the tiles that a purge has made outdated, before clients ask for them again.
// It finds them by a search of the memory tier, so that a hit has nothing to record. docs/edits/rewarm.md has the rules.
package rewarm

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"foretile/cache/internal/memory"
	"foretile/cache/internal/prefetch"
	"foretile/config"
	"foretile/internal/wait"
	"foretile/tile"
	"foretile/upstream"
)

const (
	// maxUnused is how many times in a row a tile is rewarmed with no request for it. Edits come in bursts, so once is too few.
	maxUnused = 3
	// A search is followed by a pause of so many times its length, which holds searching to a twentieth of one core.
	pauseFactor  = 19
	longestPause = 30 * time.Second
)

var (
	errNotStarted = errors.New("this cache does not rewarm")
	errForbidden  = errors.New("prefetch is off for the layer; set its prefetch to true if its server's terms allow that")
)

// Cache is the read path as rewarming uses it.
type Cache interface {
	// PurgedSince reports whether a purge made at a time in Unix nanoseconds, or later, covers a tile. It need not be stored.
	PurgedSince(set *tile.Set, at tile.Coord, since int64) bool
	// Outdated reports a tile in memory that is not fresh, and that a fetch could make so.
	Outdated(src *upstream.Source, at tile.Coord) bool
	// Renew gets a tile's block at the lowest priority. It reports whether the origin gave it for this call.
	Renew(ctx context.Context, src *upstream.Source, at tile.Coord) bool
}

// Options are what a Rewarmer needs.
type Options struct {
	Cache  Cache
	Memory *memory.Tier
	// Delay is how long to wait for the same purge from other proxies, which would undo what was fetched before it.
	Delay time.Duration
	Log   *slog.Logger
}

// A Rewarmer works in the background. Any goroutine may use it.
type Rewarmer struct {
	options  Options
	sources  *sources
	queues   queues
	rewarmed atomic.Uint64
	refusals rate.Sometimes

	wake    chan struct{}
	stop    context.CancelFunc
	running sync.WaitGroup

	mu      sync.Mutex
	pending map[string]request // by layer
}

// A request stands for the purges of one layer that the next search is for.
type request struct {
	tiles int
	since int64
}

// New returns a rewarmer that does nothing until Start. Close it when done.
func New(o Options) *Rewarmer {
	return &Rewarmer{
		options: o, sources: newSources(), queues: queues{byOrigin: map[upstream.Queue]*queue{}},
		refusals: rate.Sometimes{Interval: time.Hour}, wake: make(chan struct{}, 1), stop: func() {}, pending: map[string]request{},
	}
}

// Start lets it rewarm a catalog's layers.
func (r *Rewarmer) Start(layers *upstream.Catalog) {
	r.sources.catalog.Store(layers)
	var ctx context.Context
	ctx, r.stop = context.WithCancel(context.Background())
	r.running.Go(func() { r.run(ctx) })
}

// Close drops all that is left to do.
func (r *Rewarmer) Close() {
	r.stop()
	r.running.Wait()
}

// Note remembers the source of a tile that is entering memory. A key alone does not say which source can fetch it again.
func (r *Rewarmer) Note(src *upstream.Source) { r.sources.note(src) }

// Rewarmed counts the tiles that it has had from origins.
func (r *Rewarmer) Rewarmed() uint64 { return r.rewarmed.Load() }

// Request asks for some of the tiles of a purge that began at a time in Unix nanoseconds, and is now in force.
// It never waits. The error says why nothing will be fetched.
func (r *Rewarmer) Request(layer string, tiles int, since int64) error {
	catalog := r.sources.catalog.Load()
	if catalog == nil {
		return errNotStarted
	}
	if found := catalog.Layer(layer); found != nil && !prefetch.Allowed(found.Default) {
		r.refusals.Do(func() { r.options.Log.Warn("nothing is rewarmed", "layer", layer, "cause", errForbidden) })
		return errForbidden
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if earlier, found := r.pending[layer]; found {
		tiles, since = tiles+earlier.tiles, min(since, earlier.since)
	}
	r.pending[layer] = request{tiles: min(tiles, config.MaxRewarm), since: since}
	wait.Wake(r.wake)
	return nil
}

func (r *Rewarmer) run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.wake:
		}
		wait.For(ctx, r.options.Delay)
		r.mu.Lock()
		requests := r.pending
		r.pending = map[string]request{}
		r.mu.Unlock()

		began := time.Now()
		r.enqueue(ctx, r.search(ctx, requests))
		wait.For(ctx, min(pauseFactor*time.Since(began), longestPause)-r.options.Delay)
	}
}

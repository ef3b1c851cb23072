// Package prefetch watches the read path and fetches the tiles that a predict.Planner
// expects. It hears of requests after they are answered, so a hit never waits for it.
package prefetch

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"foretile/cache/internal/evict"
	"foretile/cache/internal/predict"
	"foretile/config"
	"foretile/internal/state"
	"foretile/internal/stats"
	"foretile/internal/wait"
	"foretile/tile"
	"foretile/upstream"
)

// Cache is what a Prefetcher needs of the read path.
type Cache interface {
	// Fresh reports whether memory holds a fresh copy of a tile. It does not count as a request.
	Fresh(*upstream.Source, tile.Coord) bool
	// Prefetch makes a tile fresh in memory, unless it is on its way already. If it asks the origin, it returns
	// once the tile's whole block is stored. The fetch is dropped if the origin has no room for it within maxWait and no client wants it.
	Prefetch(src *upstream.Source, at tile.Coord, maxWait time.Duration) Result
	// Promote copies a tile into memory if a lower tier has it fresh. It never asks the origin.
	Promote(*upstream.Source, tile.Coord) bool
}

// Result says what Cache.Prefetch did. It is the zero value if nothing was done.
type Result struct {
	// Fetched says that the origin was asked, and Promoted that a lower tier had the tile.
	Fetched, Promoted bool
	// Usable says that the tile was kept and is fresh.
	Usable bool
	// Renewed says that memory had a stale copy, for which a client would not have waited.
	Renewed bool
}

// Options configures a Prefetcher.
type Options struct {
	Cache    Cache
	Settings config.Prefetch
	Memory   config.Memory
	// Protect keeps a tile in memory, if it is there.
	Protect func(tile.Key, evict.Protection)
	// LowerTiers says that there is a disk or Redis to promote tiles from.
	LowerTiers bool
	State      *state.Store // may be nil
	Log        *slog.Logger
}

// Prefetcher is an events.Observer.
type Prefetcher struct {
	options Options
	wake    chan struct{}
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu       sync.Mutex
	planner  *predict.Planner
	hosts    map[upstream.Queue]*host
	excluded *predict.Origin // stands for every source that must not be prefetched
	// last is the source of the latest event. The next event is usually of the same one.
	last     predict.Source
	levels   levels
	lookups  int    // in progress
	promoted uint64 // lookups that found their tile
	ticking  bool   // tick is awake
	unsaved  bool   // the model may have changed since it was saved
	closed   bool
}

// New starts a prefetcher with its saved model, if there is one. Close it before the cache.
func New(o Options) (*Prefetcher, error) {
	planner, err := predict.NewPlanner(predict.Options{
		Model: o.Settings.Model, Budget: o.Settings.Budget, Capacity: o.Memory.Size, LowerTiers: o.LowerTiers, Protect: o.Protect,
		Cached:    func(s predict.Source, at tile.Coord) bool { return o.Cache.Fresh(sourceFor(s), at) },
		NewPolicy: func(capacity int64) (evict.Policy, error) { return evict.New(o.Memory.Policy, capacity) },
	})
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	p := &Prefetcher{
		options: o, wake: make(chan struct{}, 1), stop: stop,
		planner: planner, hosts: map[upstream.Queue]*host{}, excluded: planner.NewExcluded(),
	}
	p.workers.Go(func() { p.tick(ctx) })
	if o.State != nil {
		p.restore()
		p.workers.Go(func() {
			for wait.For(ctx, saveInterval) {
				p.save()
			}
		})
	}
	return p, nil
}

// SetBudget changes the budget.
func (p *Prefetcher) SetBudget(budget float64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.planner.SetBudget(budget)
}

// Stats says what became of the guesses so far.
func (p *Prefetcher) Stats() stats.Prefetch {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.ticking && !p.closed {
		p.planner.Advance(time.Now().UnixNano()) // so that old unused prefetches count as wasted
	}
	c := p.planner.Counts()
	return stats.Prefetch{
		Model: p.options.Settings.Model, Issued: c.Issued, Used: c.Used, Late: c.Late, Wasted: c.Wasted,
		Promoted: c.Promoted + p.promoted, Dropped: c.Dropped, SavedSeconds: c.Saved.Seconds(),
	}
}

// Close stops predicting and saves the model. Fetches in progress are the cache's to finish.
func (p *Prefetcher) Close() {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	p.stop()
	p.workers.Wait()
	p.save()
	p.planner.Close()
}

// tick calls step regularly while the planner has work, and otherwise sleeps until Observe wakes
// it, so that an idle proxy runs no timer.
func (p *Prefetcher) tick(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-p.wake:
		}
		for busy := true; busy && wait.For(ctx, predict.Tick); {
			busy = p.step()
		}
	}
}

// step advances the planner's time and sends the guesses that are due. It reports whether the planner still has work.
func (p *Prefetcher) step() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return false
	}
	now := time.Now().UnixNano()
	p.ticking = p.planner.Advance(now)
	for _, h := range p.hosts {
		p.issue(h, now)
		p.ticking = p.ticking || h.budget.Waiting()
	}
	return p.ticking
}

// Package prefetch watches the read path and fetches the tiles that a predict.Planner
// expects. It hears of requests after they are answered, so a hit never waits for it.
package prefetch

import (
	"log/slog"
	"sync"
	"time"

	"foretile/cache/internal/evict"
	"foretile/cache/internal/predict"
	"foretile/config"
	"foretile/internal/state"
	"foretile/internal/stats"
	"foretile/tile"
	"foretile/upstream"
)

// Cache is what a Prefetcher needs of the read path.
type Cache interface {
	// Fresh reports whether memory holds a fresh copy of a tile. It does not count as a request.
	Fresh(*upstream.Source, tile.Coord) bool
	// Prefetch makes a tile fresh in memory, unless it is on its way already. The fetch is
	// dropped if the origin has no room for it within maxWait and no client wants it.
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
	// Renew is told of a guess that memory holds already, so that it can keep it for longer.
	Renew func(tile.Key)
	// LowerTiers says that there is a disk or Redis to promote tiles from.
	LowerTiers bool
	State      *state.Store // may be nil
	Log        *slog.Logger
}

// Prefetcher is an events.Observer.
type Prefetcher struct {
	options Options
	wake    chan struct{}
	stop    chan struct{}
	workers sync.WaitGroup

	mu        sync.Mutex
	planner   *predict.Planner
	hosts     map[string]*host
	offLimits *predict.Origin
	// last spares a lookup while events are of one source.
	last     predict.Source
	levels   levels
	lookups  int // in progress
	promoted uint64
	ticking  bool
	unsaved  bool
	closed   bool
}

// New starts a prefetcher with its saved model, if there is one. Close it before the cache.
func New(o Options) (*Prefetcher, error) {
	planner, err := predict.NewPlanner(predict.Options{
		Model: o.Settings.Model, Budget: o.Settings.Budget, Capacity: o.Memory.Size, LowerTiers: o.LowerTiers,
		NewPolicy: func(capacity int64) (evict.Policy, error) { return evict.New(o.Memory.Policy, capacity) },
	})
	if err != nil {
		return nil, err
	}
	p := &Prefetcher{
		options: o, wake: make(chan struct{}, 1), stop: make(chan struct{}),
		planner: planner, hosts: map[string]*host{}, offLimits: planner.NewOffLimits(),
	}
	p.workers.Go(p.tick)
	if o.State != nil {
		p.restore()
		p.workers.Go(p.saveRegularly)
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
		p.planner.Advance(time.Now().UnixNano()) // writes off what nobody came for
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
	close(p.stop)
	p.workers.Wait()
	p.save()
	p.planner.Close()
}

// tick keeps time for the planner while it has work, so that an idle proxy runs no timer.
func (p *Prefetcher) tick() {
	timer := time.NewTimer(predict.Tick)
	timer.Stop() // until the first event
	defer timer.Stop()
	for {
		select {
		case <-p.stop:
			return
		case <-p.wake:
			timer.Reset(predict.Tick)
		case <-timer.C:
			if p.step() {
				timer.Reset(predict.Tick)
			}
		}
	}
}

// step reports whether another is needed.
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
		p.ticking = p.ticking || h.account.Waiting()
	}
	return p.ticking
}

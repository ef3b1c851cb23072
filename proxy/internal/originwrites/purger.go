package originwrites

import (
	"context"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"foretile/cache"
	"foretile/tile"
	"foretile/upstream"
)

// purgesAtOnce lets the purges of many layers share their waits for the disk and Redis.
const purgesAtOnce = 32

// A Purger watches the requests to every origin. Any goroutine may use it.
type Purger struct {
	catalog    *upstream.Catalog
	cache      *cache.Cache
	log        *slog.Logger
	warnings   *rate.Limiter
	purgeEdits func(context.Context, cache.Edits, []*tile.Grid)
	purges     atomic.Uint64

	running context.Context
	stop    context.CancelFunc
	working sync.WaitGroup

	mu sync.Mutex
	// repeats has the purges to make again, by their delay, and followers is by the URL of a list of tasks.
	// Each entry has a goroutine, which deletes the entry when it has nothing left to do.
	repeats   map[time.Duration]batch
	followers map[string]*follower
}

// New returns a Purger. Close it before the cache.
func New(catalog *upstream.Catalog, tiles *cache.Cache, log *slog.Logger) *Purger {
	p := &Purger{
		catalog: catalog, cache: tiles, log: log, warnings: rate.NewLimiter(1, 20), purgeEdits: tiles.PurgeEdits,
		repeats: map[time.Duration]batch{}, followers: map[string]*follower{},
	}
	p.running, p.stop = context.WithCancel(context.Background())
	return p
}

// Watch returns next, for one client's request to a scope's site. It holds back the answer to a
// request that has changed something until that is purged.
func (p *Purger) Watch(scope *upstream.Scope, client uint64, next http.RoundTripper) http.RoundTripper {
	return &exchange{Purger: p, scope: scope, client: client, next: next}
}

// Purges counts the purges made so far, one for each layer.
func (p *Purger) Purges() uint64 { return p.purges.Load() }

// Close gives up the requests and tasks that it is waiting for, and makes their purges now.
func (p *Purger) Close() {
	p.mu.Lock()
	p.stop()
	p.mu.Unlock()
	p.working.Wait()
}

// begin reports false after Close. Otherwise Close waits for a call of p.working.Done.
func (p *Purger) begin() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.running.Err() != nil {
		return false
	}
	p.working.Add(1)
	return true
}

// purge returns when all of a batch is in force.
func (p *Purger) purge(b batch) {
	var group errgroup.Group
	group.SetLimit(purgesAtOnce)
	for _, each := range b {
		group.Go(func() error {
			p.purgeEdits(context.Background(), each.Edits, each.grids)
			p.purges.Add(1)
			return nil
		})
	}
	_ = group.Wait() // none fails
}

// warn logs unless there is a flood, which any client can cause.
func (p *Purger) warn(message string, attributes ...any) {
	if p.warnings.Allow() {
		p.log.Warn(message, attributes...)
	}
}

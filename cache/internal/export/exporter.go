// Package export streams the tiles of a selection, from the cache and the origin, in the order of a PMTiles archive.
package export

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"foretile/cache/internal/seed"
	"foretile/internal/budget"
	"foretile/internal/tilestream"
	"foretile/tile"
	"foretile/upstream"
)

// MaxRunning bounds the exports in progress. More are refused.
const MaxRunning = 4

// The errors of Start that are not about the request.
var (
	ErrTooMany  = fmt.Errorf("%d exports are running, which is the limit; try again when one has ended", MaxRunning)
	ErrStopping = errors.New("the proxy is shutting down")
)

// Cache is the read path as exports use it: on no client's behalf.
type Cache interface {
	// Stored returns the newest copy of a tile that may be served and that no purge has touched, or nil. It counts no request.
	Stored(ctx context.Context, src *upstream.Source, at tile.Coord) (t *tile.Tile, fresh bool)
	// Holders names the tiers that have a fresh copy of a tile or, if none has, a stale one. It counts no request.
	Holders(ctx context.Context, src *upstream.Source, at tile.Coord) (tiers []string, fresh bool)
	// Load returns a fresh tile. If it had to be fetched, the rest of its block comes with it.
	Load(ctx context.Context, src *upstream.Source, at tile.Coord) (tiles map[tile.Coord]*tile.Tile, fetched bool, err error)
	// Purges returns numbers that rise with each purge of all of a source, and with each of any part of it.
	Purges(src *upstream.Source) (whole, some int64)
}

// Exporter runs exports.
type Exporter struct {
	cache  Cache
	seeder *seed.Manager // it reads selections
	budget *budget.Budget
	log    *slog.Logger

	mu      sync.Mutex
	running map[*Export]context.CancelCauseFunc
	closed  bool
	working sync.WaitGroup
}

// New returns an exporter that counts the tiles which wait to be sent against a budget.
func New(cache Cache, seeder *seed.Manager, budget *budget.Budget, log *slog.Logger) *Exporter {
	return &Exporter{cache: cache, seeder: seeder, budget: budget, log: log, running: map[*Export]context.CancelCauseFunc{}}
}

// Holders is that of the Cache. It shows what an area has cached, before it is exported or after it is seeded.
func (e *Exporter) Holders(ctx context.Context, src *upstream.Source, at tile.Coord) (tiers []string, fresh bool) {
	return e.cache.Holders(ctx, src, at)
}

// An Export is one job in progress.
type Export struct {
	*Exporter
	*job
	ctx   context.Context
	abort context.CancelCauseFunc
	// wholePurges and somePurges are those of Cache.Purges at the start.
	wholePurges, somePurges int64

	origin *origin
	// queue has the groups in the order in which they are sent, finished or not.
	queue chan *group
	room  room
}

// Start begins to gather a request's tiles, until ctx ends. Unless it fails, the caller must call Send.
func (e *Exporter) Start(ctx context.Context, request *Request) (*Export, error) {
	job, err := e.newJob(ctx, request)
	if err != nil {
		return nil, err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	switch {
	case e.closed:
		return nil, ErrStopping
	case len(e.running) >= MaxRunning:
		return nil, ErrTooMany
	}
	x := &Export{Exporter: e, job: job, origin: newOrigin(e.cache, job), queue: make(chan *group, maxQueuedGroups)}
	x.room = room{budget: e.budget, freed: make(chan struct{}, 1)}
	x.ctx, x.abort = context.WithCancelCause(ctx)
	x.wholePurges, x.somePurges = e.cache.Purges(job.Source)
	e.running[x] = x.abort
	e.working.Go(x.gather)
	return x, nil
}

// AwaitEnd returns once Send has only the end mark left to write, and reports whether that is because of Close.
func (x *Export) AwaitEnd() (closed bool) {
	<-x.ctx.Done()
	return errors.Is(context.Cause(x.ctx), ErrStopping)
}

// Send writes the whole stream, whose end mark tells of any failure.
func (x *Export) Send(out *tilestream.Writer) {
	began := time.Now()
	err := out.Plan(x.description)
	if err == nil {
		err = x.sendTiles(out)
	}
	var warnings []string
	if _, some := x.cache.Purges(x.Source); some != x.somePurges {
		warnings = append(warnings, "A part of the layer was purged during the export. Tiles that had been read by then are as they were before it.")
	}
	x.end(err) // first, so that a client who has seen the end mark can start another
	if err = errors.Join(err, out.End(err, warnings)); err != nil {
		x.log.Warn("an export did not finish", "layer", x.description.Layer, "cause", err)
	} else {
		x.log.Info("exported", "layer", x.description.Layer, "zoom", x.description.Zoom, "took", time.Since(began).Round(time.Millisecond))
	}
}

func (x *Export) end(cause error) {
	x.abort(cause)
	for g := range x.queue {
		<-g.done
		x.room.give(g.bytes)
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	delete(x.running, x)
}

// Close ends every export, and returns once none uses the cache's tiers.
func (e *Exporter) Close() {
	e.mu.Lock()
	e.closed = true
	for _, abort := range e.running {
		abort(ErrStopping)
	}
	e.mu.Unlock()
	e.working.Wait()
}

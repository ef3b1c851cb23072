package seed

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"foretile/cache/internal/region"
	"foretile/config"
	"foretile/internal/state"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

var quiet = slog.New(slog.DiscardHandler)

// bench is a manager whose cache is a function, with a tier that keeps whatever it is given. Only probes reach its origin.
type bench struct {
	*Manager
	layer   *upstream.Layer
	src     *upstream.Source
	gone    atomic.Bool // the layer
	respond answer

	mu    sync.Mutex
	asked map[tile.Coord]int
	lost  func(tile.Coord) bool // what the tier no longer has; may be nil
}

func (b *bench) Persist(context.Context, tile.Key, *tile.Tile) (missed, err error) { return nil, nil }

func (b *bench) Missing(_ context.Context, keys []tile.Key) []tile.Key {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.DeleteFunc(keys, func(key tile.Key) bool { return b.lost == nil || !b.lost(key.Coord) })
}

func (b *bench) Capacity() int64 { return 1 << 30 }

func (b *bench) lose(lost func(tile.Coord) bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.lost = lost
}

func (b *bench) Layer(string) *upstream.Layer {
	if b.gone.Load() {
		return nil
	}
	return b.layer
}

func (b *bench) Choices(string) upstream.Choices { return upstream.Choices{} }

func (b *bench) Version() uint64 {
	if b.gone.Load() {
		return 1
	}
	return 0
}

func (b *bench) Fresh(context.Context, *upstream.Source, tile.Coord) (*tile.Tile, bool) {
	return nil, false
}

func (b *bench) Peek(context.Context, *upstream.Source, tile.Coord) (*tile.Tile, bool) {
	return nil, false
}

func (b *bench) Render(ctx context.Context, _ *upstream.Source, at tile.Coord, _ func()) (Rendered, error) {
	b.mu.Lock()
	b.asked[at]++
	b.mu.Unlock()
	return b.respond(ctx, at)
}

type answer func(context.Context, tile.Coord) (Rendered, error)

func fetched(_ context.Context, at tile.Coord) (Rendered, error) {
	return Rendered{Tiles: map[tile.Coord]*tile.Tile{at: {Body: make([]byte, 100), FreshUntil: math.MaxInt64}}, Fetched: true}, nil
}

func hang(ctx context.Context, _ tile.Coord) (Rendered, error) {
	<-ctx.Done()
	return Rendered{}, ctx.Err()
}

func newBench(t *testing.T, dir string, outage time.Duration, respond answer) *bench {
	t.Helper()
	cfg, err := config.Load(config.Inputs{Origin: rig.StartOrigin(t).Template(), Getenv: func(string) string { return "" }})
	if err != nil {
		t.Fatal(err)
	}
	layers, err := upstream.Open(cfg, upstream.Options{Log: quiet})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(layers.Close)
	return openBench(t, layers.Default(), dir, outage, respond)
}

// openBench is also for a restart, after which the layer must have the same origin.
func openBench(t *testing.T, layer *upstream.Layer, dir string, outage time.Duration, respond answer) *bench {
	b := &bench{layer: layer, src: layer.Default, respond: respond, asked: map[tile.Coord]int{}}
	options := Options{Cache: b, Tiers: b, Layers: b, ServedTileBytes: func(string) float64 { return 0 }, Log: quiet}
	if dir != "" {
		options.State = state.Open(dir, nil, quiet)
	}
	b.Manager = open(options, timing{retry: time.Millisecond, outage: outage})
	t.Cleanup(b.Close)
	return b
}

func levels(from, to uint8) Request {
	return Request{Selector: area.Selector{Layer: "streets", Zoom: &area.Zoom{Min: from, Max: to}}}
}

func (b *bench) start(t *testing.T, request Request) (id string) {
	t.Helper()
	job, err := b.Submit(request)
	if err != nil {
		t.Fatal(err)
	}
	return job.ID
}

func (b *bench) await(t *testing.T, id string, reached func(Status) bool) (job Status) {
	t.Helper()
	rig.Eventually(t, "the job", func() bool { job, _ = b.Get(id); return reached(job) })
	return job
}

func ended(job Status) bool { return !job.State.Active() }

func (b *bench) tilesAsked() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.asked)
}

func TestEveryTileIsSeededOnceHoweverOftenTheJobStops(t *testing.T) {
	t.Parallel()
	var mu sync.Mutex
	seeded, budget := map[tile.Coord]int{}, 0
	respond := func(ctx context.Context, at tile.Coord) (Rendered, error) {
		mu.Lock()
		if budget == 0 {
			mu.Unlock()
			return hang(ctx, at)
		}
		defer mu.Unlock()
		budget--
		seeded[at]++
		return fetched(ctx, at)
	}
	dir := t.TempDir()
	b := newBench(t, dir, 0, respond)
	id := b.start(t, levels(0, 4))
	for done := uint64(0); done < 341; {
		if _, err := b.Cancel(id); err != nil {
			t.Fatal(err)
		}
		mu.Lock()
		budget, done = 53, min(done+53, 341)
		mu.Unlock()
		if _, err := b.Resume(id); err != nil {
			t.Fatal(err)
		}
		b.await(t, id, func(job Status) bool { return job.Done == done })
		b.Close()
		b = openBench(t, b.layer, dir, 0, respond)
	}
	if job := b.await(t, id, ended); job.State != Done || job.Fetched != 341 || len(seeded) != 341 || job.EstimatedBytes != 34100 {
		t.Errorf("%d tiles: %+v", len(seeded), job)
	}
}

func TestAWorldAtZoom18TakesNoMemoryToStart(t *testing.T) {
	b := newBench(t, "", 0, fetched)
	request := levels(0, 18)
	var job Status
	if n := testing.AllocsPerRun(3, func() { job, _, _ = b.plan(&request) }); n > 200 || job.Total != (1<<38-1)/3 || len(job.Warnings) != 1 {
		t.Errorf("%v allocations for %+v", n, job)
	}
}

// The probes succeed, as they do at an origin that has lost its database but not its own cache.
func TestAJobStopsWhenOnlyProbesSucceed(t *testing.T) {
	t.Parallel()
	b := newBench(t, "", time.Hour, func(context.Context, tile.Coord) (Rendered, error) {
		return Rendered{Fetched: true}, errors.New("broken")
	})
	job := b.await(t, b.start(t, levels(18, 18)), ended)
	if job.State != Failed || job.Failed < lookAheadAfter || job.Failed > lookAheadAfter+2*defaultConcurrency || !strings.Contains(job.Error, "in a row") {
		t.Errorf("%+v", job)
	}
}

func TestAJobGetsPastAPatchOfAnySize(t *testing.T) {
	t.Parallel()
	b := newBench(t, "", 0, func(ctx context.Context, at tile.Coord) (Rendered, error) {
		if at.Y < 32 {
			return Rendered{Fetched: true}, errors.New("broken")
		}
		return fetched(ctx, at)
	})
	if job := b.await(t, b.start(t, levels(6, 6)), ended); job.Failed != 2048 || job.Fetched != 2048 {
		t.Errorf("%d fetched, %d failed: %s", job.Fetched, job.Failed, job.Error)
	}
}

func TestSpreadKeepsToThePlanAndCoversIt(t *testing.T) {
	b := newBench(t, "", 0, fetched)
	request := levels(0, 12)
	request.BBox = &area.BBox{West: -10, South: -10, East: 10, North: 10}
	plan, err := region.NewPlan(&b.src.Set, new(request.Selection()))
	if err != nil {
		t.Fatal(err)
	}
	planned := slices.Collect(plan.From(tile.Coord{}))
	quarters := map[[2]uint32]bool{}
	for _, at := range spread(plan, 1, 12, 4) {
		quarters[[2]uint32{at.X >> 11, at.Y >> 11}] = slices.Contains(planned, at)
	}
	if len(quarters) != 4 || slices.Contains(slices.Collect(maps.Values(quarters)), false) {
		t.Errorf("the quarters, and whether their tile is in the plan: %v", quarters)
	}
	if only, none := spread(plan, 1, 0, 8), spread(plan, 1, 13, 8); len(only) != 1 || len(none) != 0 {
		t.Errorf("%v at level 0, and %v below the plan", only, none)
	}
}

func TestALargeJobNoticesLostTilesInABoundedSample(t *testing.T) {
	t.Parallel()
	b := newBench(t, "", 0, fetched)
	b.lose(func(at tile.Coord) bool { return at.X/8 == 20 && at.Y/8 == 20 })
	job := b.await(t, b.start(t, levels(8, 8)), ended)
	b.Manager.mu.Lock()
	sampled := len(b.jobs[0].Seeded)
	b.Manager.mu.Unlock()
	if job.State != Failed || !strings.Contains(job.Error, "evicted or lost") || sampled > maxSample || sampled < maxSample/2 {
		t.Fatalf("with a sample of %d: %+v", sampled, job)
	}
	b.lose(nil)
	if _, err := b.Resume(job.ID); err != nil {
		t.Fatal(err)
	}
	// It walked twice before it gave up.
	if job := b.await(t, job.ID, ended); job.State != Done || b.asked[tile.Coord{Z: 8, X: 160, Y: 160}] != 3 {
		t.Errorf("%+v", job)
	}
}

func TestTilesLostWhileTheProxyWasStoppedAreSeededAgain(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	b := newBench(t, dir, 0, func(ctx context.Context, at tile.Coord) (Rendered, error) {
		if at.Z == 5 {
			return hang(ctx, at)
		}
		return fetched(ctx, at)
	})
	id := b.start(t, levels(0, 5))
	b.await(t, id, func(job Status) bool { return job.Done == 341 })
	b.Close()
	ready := make(chan struct{})
	b = openBench(t, b.layer, dir, 0, func(ctx context.Context, at tile.Coord) (Rendered, error) {
		<-ready
		return fetched(ctx, at)
	})
	b.lose(func(at tile.Coord) bool { return b.asked[at] == 0 })
	close(ready)
	if job := b.await(t, id, ended); job.State != Done || b.tilesAsked() != 341+1024 {
		t.Errorf("%d tiles were asked for: %+v", b.tilesAsked(), job)
	}
}

func TestAJobWaitsOutAnOutage(t *testing.T) {
	t.Parallel()
	var refusals atomic.Int64
	b := newBench(t, "", time.Hour, func(ctx context.Context, at tile.Coord) (Rendered, error) {
		if at.Z == 3 && refusals.Add(1) < 100 {
			return Rendered{}, &upstream.Error{Reason: "circuit-open"}
		}
		return fetched(ctx, at)
	})
	if job := b.await(t, b.start(t, levels(0, 3)), ended); job.State != Done {
		t.Errorf("%+v", job)
	}
}

func TestATileThatMayNotBeKeptIsAFailure(t *testing.T) {
	t.Parallel()
	b := newBench(t, "", 0, func(context.Context, tile.Coord) (Rendered, error) {
		return Rendered{Fetched: true, NotStored: "no-store"}, nil
	})
	if job := b.await(t, b.start(t, levels(0, 0)), ended); job.State != Failed || !strings.Contains(job.Failures[0].Error, "no-store") {
		t.Errorf("%+v", job)
	}
}

func TestResumingRetriesFailuresThatAreNotListed(t *testing.T) {
	t.Parallel()
	var mended atomic.Bool
	b := newBench(t, "", 0, func(ctx context.Context, at tile.Coord) (Rendered, error) {
		if at.X%2 == 0 && !mended.Load() {
			return Rendered{Fetched: true}, errors.New("broken")
		}
		return fetched(ctx, at)
	})
	id := b.start(t, levels(4, 4))
	if job := b.await(t, id, ended); job.Failed != 128 || len(job.Failures) != maxFailures {
		t.Fatalf("%d failed, %d listed", job.Failed, len(job.Failures))
	}
	mended.Store(true)
	if _, err := b.Resume(id); err != nil {
		t.Fatal(err)
	}
	if job := b.await(t, id, ended); job.State != Done || job.Fetched != 256 {
		t.Errorf("%+v", job)
	}
}

func TestAJobFetchesOneTileAtATimeWhileUsersWaitForTheOrigin(t *testing.T) {
	t.Parallel()
	b := newBench(t, "", 0, hang)
	const users = 8
	var turns [users]*upstream.Turn
	for i := range turns {
		turns[i] = b.src.NewTurn(0, upstream.Demand)
		if err := turns[i].Wait(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
	b.start(t, levels(5, 5))
	rig.Eventually(t, "a fetch", func() bool { return b.tilesAsked() > 0 })
	if time.Sleep(3 * busyPoll); b.tilesAsked() != 1 {
		t.Errorf("%d fetches ran beside the users'", b.tilesAsked())
	}
	for _, turn := range turns {
		turn.Release()
	}
	rig.Eventually(t, "the job to speed up", func() bool { return b.tilesAsked() == defaultConcurrency })
}

func TestAJobFailsWhenItsLayerGoes(t *testing.T) {
	t.Parallel()
	b := newBench(t, "", 0, fetched)
	request := levels(18, 18)
	request.Rate = 100
	id := b.start(t, request)
	b.gone.Store(true)
	if job := b.await(t, id, ended); job.State != Failed || !strings.Contains(job.Error, "no longer exists") {
		t.Errorf("%+v", job)
	}
}

func TestJobsAreBounded(t *testing.T) {
	t.Parallel()
	b := newBench(t, "", 0, hang)
	for range maxActive {
		b.start(t, levels(0, 0))
	}
	if _, err := b.Submit(levels(0, 0)); !errors.Is(err, ErrTooMany) || b.Stats().Running != maxRunning {
		t.Errorf("%v, with %d running", err, b.Stats().Running)
	}
	first := b.List()[maxActive-1].ID
	for range maxJobs {
		if _, err := b.Cancel(b.List()[0].ID); err != nil {
			t.Fatal(err)
		}
		b.start(t, levels(0, 0))
	}
	if jobs := b.List(); len(jobs) != maxJobs || jobs[maxJobs-1].ID != first {
		t.Errorf("%d jobs are kept, and a running one should not be forgotten", len(jobs))
	}
}

// The fixtures are of a job over levels 0 to 2. The first has it at its start, and the second with level 1 half done.
func TestSavedJobsKeepTheirFormat(t *testing.T) {
	t.Parallel()
	b := newBench(t, savedFixtures(t, 1), 0, fetched)
	job := b.await(t, "3f9a1c07", ended)
	if job.Done != 21 || b.tilesAsked() != 18 || b.asked[tile.Coord{Z: 1, X: 1}] != 1 || !slices.Equal(job.Failures, []Failure{{"1/0/0", "the origin answered 500"}}) {
		t.Errorf("%d tiles were asked for: %+v", b.tilesAsked(), job)
	}
}

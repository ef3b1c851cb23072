package seed

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"foretile/config"
	"foretile/internal/state"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

// emptyOrigin answers probes.
type emptyOrigin struct{}

func (emptyOrigin) Fetch(context.Context, upstream.Request) (upstream.Block, error) {
	return upstream.Block{}, nil
}

// blockBench is a manager whose layer has blocks, and whose cache holds what has been rendered.
type blockBench struct {
	*bench
	// before may hold up or fail a render.
	before  func(ctx context.Context, at tile.Coord, answered func()) error
	has     func(tile.Coord) bool // besides what was rendered; may be nil
	current atomic.Pointer[upstream.Layer]
	version atomic.Uint64

	heldMu  sync.Mutex
	held    map[tile.Key]bool
	renders map[tile.Coord]int // by the block's first tile
}

func layerWithBlocks(t *testing.T, size int, revision string) *upstream.Layer {
	t.Helper()
	cfg, err := config.Load(config.Inputs{Supplied: []string{"streets"}, Getenv: func(string) string { return "" }})
	if err != nil {
		t.Fatal(err)
	}
	supplied := map[string]upstream.Supplied{"streets": {Origin: emptyOrigin{}, Format: tile.PNG, BlockSize: size, Revision: revision}}
	layers, err := upstream.Open(cfg, upstream.Options{Log: quiet, Supplied: supplied})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(layers.Close)
	return layers.Layer("streets")
}

func newBlockBench(t *testing.T, dir string, size int, before func(context.Context, tile.Coord, func()) error) *blockBench {
	t.Helper()
	return openBlockBench(t, layerWithBlocks(t, size, ""), dir, before)
}

func openBlockBench(t *testing.T, layer *upstream.Layer, dir string, before func(context.Context, tile.Coord, func()) error) *blockBench {
	b := &blockBench{bench: &bench{}, before: before, held: map[tile.Key]bool{}, renders: map[tile.Coord]int{}}
	b.current.Store(layer)
	options := Options{Cache: b, Tiers: b, Layers: b, ServedTileBytes: func(string) float64 { return 0 }, Log: quiet}
	if dir != "" {
		options.State = state.Open(dir, nil, quiet)
	}
	b.Manager = open(options, timing{retry: time.Millisecond, counting: time.Hour})
	t.Cleanup(b.Close)
	return b
}

func (b *blockBench) Layer(string) *upstream.Layer { return b.current.Load() }

func (b *blockBench) Version() uint64 { return b.version.Load() }

func (b *blockBench) change(layer *upstream.Layer) {
	b.current.Store(layer)
	b.version.Add(1)
}

var freshTile = &tile.Tile{Body: make([]byte, 100), FreshUntil: math.MaxInt64}

func (b *blockBench) Peek(_ context.Context, src *upstream.Source, at tile.Coord) (*tile.Tile, bool) {
	b.heldMu.Lock()
	defer b.heldMu.Unlock()
	if b.held[src.Key(at)] || b.has != nil && b.has(at) {
		return freshTile, true
	}
	return nil, false
}

func (b *blockBench) Fresh(ctx context.Context, src *upstream.Source, at tile.Coord) (*tile.Tile, bool) {
	found, _ := b.Peek(ctx, src, at)
	return found, false
}

func (b *blockBench) Render(ctx context.Context, src *upstream.Source, at tile.Coord, answered func()) (Rendered, error) {
	got := Rendered{Tiles: map[tile.Coord]*tile.Tile{}, Fetched: true}
	var err error
	if b.before != nil {
		err = b.before(ctx, at, answered)
	}
	b.heldMu.Lock()
	defer b.heldMu.Unlock()
	if b.renders[src.BlockStart(at)]++; err != nil {
		return got, err
	}
	for _, at := range src.Block(at) {
		got.Tiles[at], b.held[src.Key(at)] = freshTile, true
	}
	return got, nil
}

func (b *blockBench) rendersMade() (all int) {
	b.heldMu.Lock()
	defer b.heldMu.Unlock()
	for _, n := range b.renders {
		all += n
	}
	return all
}

// allowing lets some renders through, and holds up the rest until the job stops.
func allowing(renders int64) func(context.Context, tile.Coord, func()) error {
	var made atomic.Int64
	return func(ctx context.Context, _ tile.Coord, _ func()) error {
		if made.Add(1) > renders {
			<-ctx.Done()
		}
		return ctx.Err()
	}
}

func TestEachBlockIsRenderedOnceAndOnlyItsPlannedTilesCount(t *testing.T) {
	t.Parallel()
	// The box has columns and rows 14 to 17 of level 5.
	for size, want := range map[int]uint64{1: 15, 3: 3, 4: 4, 5: 3, 16: 4} {
		b := newBlockBench(t, "", size, nil)
		b.has = func(at tile.Coord) bool { return at.X == 14 && at.Y == 14 }
		request := levels(5, 5)
		request.BBox = &area.BBox{West: -20, South: -20, East: 20, North: 20}
		request.DryRun = true
		if job, err := b.Submit(request); err != nil || *job.Cached != (Cached{Tiles: 1, RendersLeft: want, Exact: true, Checked: 16}) {
			t.Errorf("size %d: a dry run found %+v, want %d renders: %v", size, job.Cached, want, err)
		}
		request.DryRun = false
		job := b.await(t, b.start(t, request), ended)
		if job.State != Done || job.Fetched != 15 || job.Skipped != 1 || job.Bytes != 1500 || job.Renders != want || uint64(len(b.renders)) != want {
			t.Errorf("size %d: renders %v, want %d: %+v", size, b.renders, want, job)
		}
	}
}

func TestTheNextRendersStartWhileBlocksAreStillBeingCut(t *testing.T) {
	t.Parallel()
	var started atomic.Int64
	answer := make(chan struct{})
	b := newBlockBench(t, "", 4, func(ctx context.Context, _ tile.Coord, answered func()) error {
		started.Add(1)
		select {
		case <-answer:
			answered()
		case <-ctx.Done():
		}
		<-ctx.Done() // the cutting
		return ctx.Err()
	})
	request := levels(6, 6)
	request.Concurrency = 3
	b.start(t, request)
	for want := int64(3); want < 6; want++ {
		rig.Eventually(t, "a render", func() bool { return started.Load() >= want })
		if time.Sleep(10 * time.Millisecond); started.Load() != want {
			t.Fatalf("%d renders have started, want %d", started.Load(), want)
		}
		answer <- struct{}{}
	}
	rig.Eventually(t, "the last render", func() bool { return started.Load() == 6 })
}

func TestABlockGetsThreeAttemptsAndResumingRendersItOnce(t *testing.T) {
	t.Parallel()
	var mended atomic.Bool
	bad := tile.Coord{Z: 4, X: 4, Y: 8}
	b := newBlockBench(t, "", 4, func(_ context.Context, at tile.Coord, _ func()) error {
		if at.X/4 == 1 && at.Y/4 == 2 && !mended.Load() {
			return errors.New("broken")
		}
		return nil
	})
	b.has = func(at tile.Coord) bool { return at == bad }
	id := b.start(t, levels(4, 4))
	if job := b.await(t, id, ended); job.Failed != 15 || job.Skipped != 1 || job.Renders != 15 || b.renders[bad] != maxAttempts {
		t.Fatalf("%d attempts: %+v", b.renders[bad], job)
	}
	mended.Store(true)
	if _, err := b.Resume(id); err != nil {
		t.Fatal(err)
	}
	if job := b.await(t, id, ended); job.State != Done || job.Fetched != 255 || job.Renders != 16 || b.renders[bad] != maxAttempts+1 {
		t.Errorf("%d attempts: %+v", b.renders[bad], job)
	}
}

func TestABadPatchCostsOneAttemptForEachBlock(t *testing.T) {
	t.Parallel()
	b := newBlockBench(t, "", 4, func(_ context.Context, at tile.Coord, _ func()) error {
		if at.Y < 32 {
			return errors.New("broken")
		}
		return nil
	})
	request := levels(6, 6)
	request.Concurrency = 1
	job := b.await(t, b.start(t, request), ended)
	retried := 0
	for _, attempts := range b.renders {
		retried += min(attempts-1, 1)
	}
	if job.Failed != 2048 || job.Renders != 128 || retried > 2*probeAfter {
		t.Errorf("%d blocks were tried again; %d tiles failed, and %d renders worked: %s", retried, job.Failed, job.Renders, job.Error)
	}
}

func TestEveryTileIsCountedOnceHoweverItsBlocksChange(t *testing.T) {
	t.Parallel()
	dir, id := t.TempDir(), ""
	for i, size := range []int{1, 4, 3, 1, 5, 2, 8, 3} {
		b := newBlockBench(t, dir, size, allowing(7))
		if i == 0 {
			id = b.start(t, levels(5, 6))
		}
		rig.Eventually(t, "seven renders", func() bool { return b.rendersMade() >= 7 })
		b.Close()
	}
	b := newBlockBench(t, dir, 4, nil)
	if job := b.await(t, id, ended); job.State != Done || job.Done != 1024+4096 || len(job.Warnings) != 0 {
		t.Errorf("%+v", job)
	}
}

// The fixtures are those of TestSavedJobsKeepTheirFormat. Of level 1, they have one tile pending and one to come.
func TestAJobThatWentTileByTileGoesOnInBlocks(t *testing.T) {
	t.Parallel()
	for size, renders := range map[int]int{2: 5, 3: 5, 4: 2} {
		b := newBlockBench(t, savedFixtures(t, 1), size, nil)
		job := b.await(t, "3f9a1c07", ended)
		if job.Done != 21 || job.Failed != 1 || job.BlockSize != size || len(b.renders) != renders || b.renders[tile.Coord{Z: 1}] != 1 {
			t.Errorf("size %d: renders %v: %+v", size, b.renders, job)
		}
	}
}

// A proxy with this layer wrote the fixtures, and was then killed. The first job is over level 3 with ?style=night. It
// fetched three tiles before the layer had metatiles, and then one metatile. The second has the parameter sig.
func TestSavedJobsOfVersion2KeepTheirFormat(t *testing.T) {
	t.Parallel()
	const url = "http://127.0.0.1:18731/wms?REQUEST=GetMap&FORMAT=image/png&SRS=EPSG:3857&WIDTH=256&HEIGHT=256&BBOX={bbox}"
	cfg, err := config.Parse("test", fmt.Appendf(nil, "layers: {streets: {url: %q, params: [style, sig], metatile: 3}}", url), nil)
	if err != nil {
		t.Fatal(err)
	}
	layers, err := upstream.Open(cfg, upstream.Options{Log: quiet})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(layers.Close)
	b := openBlockBench(t, layers.Layer("streets"), savedFixtures(t, 2), nil)
	night := b.await(t, "6311403b", ended)
	if night.State != Done || night.Fetched != 64 || night.Renders != 12 || b.rendersMade() != 8 || night.Variant.Style != "night" || len(night.Warnings) != 0 {
		t.Errorf("renders %v: %+v", b.renders, night)
	}
	if signed := b.await(t, "03aa8f57", ended); signed.State != Failed || signed.Done != 9 || !strings.Contains(signed.Error, `"sig" may be a secret`) {
		t.Errorf("a job whose variant was withheld: %+v", signed)
	}
}

func savedFixtures(t *testing.T, version int) (dir string) {
	t.Helper()
	dir = t.TempDir()
	for _, name := range []string{jobsBlob, progressBlob} {
		data, err := os.ReadFile(filepath.Join("testdata", fmt.Sprintf("%s-v%d.json", name, version)))
		if err == nil {
			err = state.Open(dir, nil, quiet).Save(name, uint16(version), data)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestAJobFollowsItsLayerToOtherTilesOnce(t *testing.T) {
	t.Parallel()
	for changes, want := range map[int]State{1: Done, 2: Failed} {
		var b *blockBench
		var mu sync.Mutex // so that no render overtakes a change
		made := 0
		others := []*upstream.Layer{layerWithBlocks(t, 4, "second"), layerWithBlocks(t, 4, "third")}
		b = newBlockBench(t, "", 4, func(context.Context, tile.Coord, func()) error {
			mu.Lock()
			defer mu.Unlock()
			if made++; made%20 == 0 && made/20 <= changes {
				b.change(others[made/20-1])
			}
			return nil
		})
		job := b.await(t, b.start(t, levels(5, 5)), ended)
		if job.State != want || len(job.Warnings) != 1 || want == Done && job.Renders != 64 || want == Failed && !strings.Contains(job.Error, "keeps changing") {
			t.Errorf("after %d changes: %+v", changes, job)
		}
	}
}

func TestADryRunSamplesWhatIsTooLargeToCount(t *testing.T) {
	t.Parallel()
	b := newBlockBench(t, "", 4, nil)
	// The western quarter of the world is cached, but for one tile in each block of its southern half.
	b.has = func(at tile.Coord) bool { return at.X < 1<<at.Z/4 && (at.Y < 1<<at.Z/2 || at.X%4+at.Y%4 > 0) }
	request := levels(15, 18)
	request.DryRun = true
	job, err := b.Submit(request)
	if err != nil {
		t.Fatal(err)
	}
	tiles, renders := float64(job.Cached.Tiles)/float64(job.Total), float64(job.Cached.RendersLeft)*16/float64(job.Total)
	if job.Cached.Exact || job.Cached.Checked < 4*sampledTiles || math.Abs(tiles-31./128) > 0.03 || math.Abs(renders-7./8) > 0.03 || len(b.renders) > 0 {
		t.Errorf("%.3f of the tiles are cached and %.3f of the blocks left: %+v", tiles, renders, job.Cached)
	}
}

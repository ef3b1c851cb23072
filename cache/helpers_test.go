package cache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"foretile/config"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

// world is a cache in front of a fake origin, in a synctest bubble. Each fetch takes a second.
type world struct {
	*Cache
	t       *testing.T
	source  *upstream.Source
	catalog *upstream.Catalog

	mu       sync.Mutex
	requests []upstream.Request
	edition  int // is drawn into each tile
	failing  bool
	change   func(*upstream.Block)
	render   func() // takes the origin's time
}

const fetchTime = time.Second

var (
	here      = tile.Coord{Z: 5, X: 9, Y: 9}
	neighbour = tile.Coord{Z: 5, X: 8, Y: 8}
	far       = tile.Coord{Z: 5, X: 20, Y: 20}
)

// inWorld runs a test with settings for the layer map, whose tiles are fresh for a minute and stale for an hour.
func inWorld(t *testing.T, settings string, blockSize int, test func(*testing.T, *world)) {
	synctest.Test(t, func(t *testing.T) { test(t, newWorld(t, settings, blockSize)) })
}

func newWorld(t *testing.T, settings string, blockSize int) *world {
	t.Helper()
	w := &world{t: t, render: func() { time.Sleep(fetchTime) }}
	w.open("defaults: {stale: 1h}\n"+settings, map[string]upstream.Supplied{"map": {Origin: w, BlockSize: blockSize}})
	return w
}

// openWorld is for settings whose layer has a real origin, and so for the real clock.
func openWorld(t *testing.T, settings string) *world {
	t.Helper()
	w := &world{t: t}
	w.open(settings, nil)
	return w
}

func (w *world) open(settings string, supplied map[string]upstream.Supplied) {
	t, log := w.t, slog.New(slog.DiscardHandler)
	t.Helper()
	text := "prefetch: {model: none}\n" + strings.ReplaceAll(settings, "DIR", t.TempDir())
	cfg, err := config.Parse("test", []byte(text), nil, slices.Collect(maps.Keys(supplied))...)
	if err != nil {
		t.Fatal(err)
	}
	catalog, err := upstream.Open(cfg, upstream.Options{Supplied: supplied, Log: log})
	if err == nil {
		w.Cache, err = Open(cfg, log)
	}
	if err != nil {
		t.Fatal(err)
	}
	w.rewarmer.Start(catalog)
	w.catalog, w.source = catalog, catalog.Default().Default
	t.Cleanup(func() { w.Close(context.Background()); catalog.Close() })
}

func (w *world) Fetch(_ context.Context, request upstream.Request) (upstream.Block, error) {
	defer w.render()
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.requests = append(w.requests, request); w.failing {
		return upstream.Block{}, errors.New("down")
	}
	block := upstream.Block{Tiles: map[tile.Coord]*tile.Tile{}, MaxAge: new(time.Minute)}
	for _, at := range request.Tiles {
		block.Tiles[at] = &tile.Tile{Body: rig.PNG(fmt.Sprint(at, " v", w.edition), 0)}
	}
	if w.change != nil {
		w.change(&block)
	}
	return block, nil
}

// set changes the origin, once all that is under way has come to rest.
func (w *world) set(change func()) {
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	change()
}

// ask starts a client's request, and returns once that is waiting or answered. The answer arrives in words.
func (w *world) ask(ctx context.Context, at tile.Coord) <-chan string {
	answer := make(chan string, 1)
	go func() { answer <- w.get(ctx, at) }()
	synctest.Wait()
	return answer
}

// request is a client's request for a tile that is not sent anywhere, so its room is given back at once.
func (w *world) request(ctx context.Context, at tile.Coord, client uint64) (Result, error) {
	result, err := w.Await(ctx, Request{Source: w.source, Coord: at, Viewer: client, Client: client})
	result.Release()
	return result, err
}

// get makes a client's request, and returns the answer in words.
func (w *world) get(ctx context.Context, at tile.Coord) string {
	result, err := w.request(ctx, at, 0)
	if failure, failed := errors.AsType[*upstream.Error](err); failed {
		return string(failure.Reason)
	} else if err != nil {
		return err.Error()
	}
	label := strings.TrimPrefix(rig.PNGLabel(result.Tile.Body), at.String()+" ")
	return strings.Join(strings.Fields(fmt.Sprintln(result.Outcome, result.From, cmp.Or(label, fmt.Sprint(result.Tile.Status)), result.NotStored)), " ")
}

func (w *world) await(answer <-chan string, want string) {
	w.t.Helper()
	if got := <-answer; got != want {
		w.t.Errorf("got %q, want %q", got, want)
	}
}

// expect asks for a tile, and checks the answer and how long it took.
func (w *world) expect(at tile.Coord, want string, wait time.Duration) {
	w.t.Helper()
	began := time.Now()
	if w.await(w.ask(w.t.Context(), at), want); time.Since(began) != wait {
		w.t.Errorf("%q took %v, want %v", want, time.Since(began), wait)
	}
}

func (w *world) expectFetches(want int) {
	w.t.Helper()
	var got int
	if w.set(func() { got = len(w.requests) }); got != want {
		w.t.Errorf("the origin was asked %d times, want %d", got, want)
	}
}

// purge purges the layer, and has the origin draw the next edition. The clock moves on either side, as a real one does.
func (w *world) purge(soft bool) {
	w.set(func() { w.edition++ })
	time.Sleep(time.Millisecond)
	if _, err := w.Purge(w.t.Context(), PurgeRequest{Selector: area.Selector{Layer: "map"}, Soft: soft}, nil); err != nil {
		w.t.Fatal(err)
	}
	time.Sleep(time.Millisecond)
}

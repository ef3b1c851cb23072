package cache_test

import (
	"context"
	"log/slog"
	"net/http"
	"sync"
	"testing"

	"foretile/cache"
	"foretile/config"
	"foretile/proxy/catalog"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

// heldCache is a cache whose origin answers nothing until release is called.
type heldCache struct {
	*cache.Cache
	source  *upstream.Source
	origin  *rig.Origin
	release func()
}

func newHeldCache(t *testing.T, then rig.Fault) *heldCache {
	gate, cfg := make(chan struct{}), config.Default()
	h := &heldCache{origin: rig.StartOrigin(t), release: sync.OnceFunc(func() { close(gate) })}
	h.origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) { <-gate; then(w, r, healthy) })
	client, _ := upstream.NewClient(cfg.Upstream, "test", slog.New(slog.DiscardHandler))
	h.source = catalog.NewSource(client, catalog.Spec{Layer: "map", Grid: tile.WebMercator, Settings: &cfg.Defaults, URL: func(c tile.Coord) string { return h.origin.URL + "/" + c.String() }})
	cfg.Cache.Memory.Size, cfg.Prefetch.Model = 1<<20, "none"
	h.Cache, _ = cache.Open(cfg, slog.New(slog.DiscardHandler))
	t.Cleanup(func() { h.release(); h.Close(context.Background()) })
	return h
}

// waiting is a context that tells when its request has begun to wait for a flight.
type waiting struct {
	context.Context
	began chan struct{}
	once  sync.Once
}

func (w *waiting) Done() <-chan struct{} {
	w.once.Do(func() { close(w.began) })
	return w.Context.Done()
}

// ask returns once the request is waiting. Its tile's label, or its error, arrives later.
func (h *heldCache) ask() <-chan string {
	ctx, answer := &waiting{Context: context.Background(), began: make(chan struct{})}, make(chan string, 1)
	go func() {
		if result, err := h.Get(ctx, h.source, tile.Coord{}, 0); err != nil {
			answer <- err.Error()
		} else {
			answer <- rig.PNGLabel(result.Tile.Body) + " " + string(result.NotStored)
		}
	}()
	<-ctx.began
	return answer
}

func TestOneFetchServesAllWhetherOrNotItIsStored(t *testing.T) {
	for want, fault := range map[string]rig.Fault{
		"/0/0/0 0 too-large":                            rig.Delay(0),
		"the origin answered 500 Internal Server Error": rig.FailWith(500),
	} {
		h := newHeldCache(t, fault)
		h.origin.SetSize(2 << 20)
		var answers []<-chan string
		for range 100 {
			answers = append(answers, h.ask())
		}
		h.release()
		for _, answer := range answers {
			if got := <-answer; got != want {
				t.Fatalf("got %q, want %q", got, want)
			}
		}
		if <-h.ask(); h.origin.Count() != 2 {
			t.Errorf("%s: %d fetches, want one for the crowd and one for the next request", want, h.origin.Count())
		}
	}
}

func TestARequestAfterAPurgeDoesNotShareTheFetchBeforeIt(t *testing.T) {
	h := newHeldCache(t, rig.Delay(0))
	before := h.ask()
	rig.Eventually(t, "the fetch", func() bool { return h.origin.Count() == 1 })
	h.origin.Redraw()
	_, _ = h.Purge(t.Context(), cache.PurgeRequest{Selector: area.Selector{Layer: "map"}}, nil)
	after := h.ask()
	h.release()
	if first, second := <-before, <-after; first != "/0/0/0 0 " || second != "/0/0/0 1 " {
		t.Errorf("the requests before and after the purge got %q and %q", first, second)
	}
}

package prefetch

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"foretile/cache/internal/events"
	"foretile/cache/internal/evict"
	"foretile/config"
	"foretile/internal/state"
	"foretile/tile"
	"foretile/upstream"
)

// emptyCache holds nothing and sends nothing to any origin.
type emptyCache struct{}

func (emptyCache) Fresh(*upstream.Source, tile.Coord) bool                     { return false }
func (emptyCache) Promote(*upstream.Source, tile.Coord) bool                   { return false }
func (emptyCache) Prefetch(*upstream.Source, tile.Coord, time.Duration) Result { return Result{} }

// start returns a prefetcher that hears only what the test tells it.
func start(t testing.TB, store *state.Store, log *slog.Logger) *Prefetcher {
	t.Helper()
	settings := config.Memory{Size: 256 << 20, Policy: "stat"}
	p, err := New(Options{Cache: emptyCache{}, Settings: config.Prefetch{Model: "auto", Budget: 1}, Memory: settings, Protect: func(tile.Key, evict.Protection) {}, State: store, Log: log})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	return p
}

var silent = slog.New(slog.DiscardHandler)

func source(t testing.TB, host string, prefetch *bool) *upstream.Source {
	t.Helper()
	cfg := config.Default()
	settings := cfg.Defaults
	settings.URL, settings.MaxZoom, settings.Prefetch = "https://"+host+"/{z}/{x}/{y}", 18, prefetch
	cfg.Layers["map"] = &settings
	catalog, err := upstream.Open(cfg, upstream.Options{Log: silent})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(catalog.Close)
	return catalog.Default().Default
}

func TestPublicServersAreOffLimitsUnlessChosen(t *testing.T) {
	for _, c := range []struct {
		host     string
		prefetch *bool
		allowed  bool
	}{
		{"tile.openstreetmap.org", nil, false},
		{"A.Tile.OpenStreetMap.org.:443", nil, false},
		{"b.tile.opentopomap.org", nil, false},
		{"tile.openstreetmap.org", new(true), true},
		{"notopenstreetmap.org", nil, true},
		{"openstreetmap.org.example", nil, true},
		{"bucket.storage.googleapis.com", nil, true},
		{"maps.example", new(false), false},
	} {
		var log strings.Builder
		p, src := start(t, nil, slog.New(slog.NewTextHandler(&log, nil))), source(t, c.host, c.prefetch)
		var batch []events.Event
		now := time.Now().Add(-time.Second / 10).UnixNano()
		for _, kind := range []events.Kind{events.Missed, events.Loaded} {
			for i := range uint32(20) {
				batch = append(batch, events.Event{Kind: kind, Source: src, Coord: tile.Coord{Z: 12, X: 100 + i%5, Y: 100 + i/5}, Time: now, Tile: &tile.Tile{}, Took: 1})
			}
		}
		p.Observe(batch)
		p.step()
		p.mu.Lock()
		guessed := p.planner.Counts().Dropped > 0 || p.levels.of(src, tile.Coord{Z: 13}).probes > 0
		p.mu.Unlock()
		if guessed != c.allowed || strings.Contains(log.String(), "prefetch is off") != (c.prefetch == nil && !c.allowed) {
			t.Errorf("%+v: guessed is %v, and the log says %q", c, guessed, log.String())
		}
	}
}

func TestAnUnusableSavedModelIsLoggedAndLeftAside(t *testing.T) {
	for version, want := range map[uint16]string{1: "damaged", 2: "damaged", 3: "has version"} {
		var log strings.Builder
		store := state.Open(t.TempDir(), nil, silent)
		if err := store.Save("prefetch-auto", version, []byte("nonsense")); err != nil {
			t.Fatal(err)
		}
		if start(t, store, slog.New(slog.NewTextHandler(&log, nil))); !strings.Contains(log.String(), want) {
			t.Errorf("the log says %q, want %q", log.String(), want)
		}
	}
}

// flood returns a function that reports the next 500 of 100,000 random hits a second.
// With missing, one request in each 500 is a miss.
func flood(t testing.TB, clients uint64, missing bool) (observe func(), batchSize int) {
	p, src := start(t, nil, silent), source(t, "maps.example", nil)
	body := &tile.Tile{Body: make([]byte, 15_000), FreshUntil: int64(time.Hour)}
	random, all := rand.New(rand.NewPCG(1, 2)), make([]events.Event, 50_000)
	for i := range all {
		all[i] = events.Event{Source: src, Client: random.Uint64N(clients), Coord: tile.Coord{Z: 14, X: random.Uint32N(64), Y: random.Uint32N(64)}, Tile: body}
		if missing && i%500 == 0 {
			all[i].Kind = events.Missed
		}
	}
	// The events keep their own time, so the timer must stay asleep.
	p.ticking = true
	now, from := time.Now().UnixNano(), 0
	observe = func() {
		batch := all[from : from+500]
		for i := range batch {
			now += 10_000
			batch[i].Time = now
		}
		p.Observe(batch)
		p.mu.Lock()
		p.planner.Advance(now)
		p.mu.Unlock()
		from = (from + len(batch)) % len(all)
	}
	for range 400 {
		observe()
	}
	return observe, 500
}

func TestAFloodOfHitsAllocatesNothing(t *testing.T) {
	for _, clients := range []uint64{1, 8} {
		observe, _ := flood(t, clients, clients > 1)
		if allocations := testing.AllocsPerRun(200, observe); allocations > 0 {
			t.Errorf("%d clients: %g allocations for a batch", clients, allocations)
		}
	}
}

func BenchmarkFlood(b *testing.B) {
	for _, c := range []struct {
		clients uint64
		missing bool
	}{{1, false}, {8, false}, {1000, false}, {8, true}, {1000, true}} {
		b.Run(fmt.Sprintf("clients=%d/misses=%v", c.clients, c.missing), func(b *testing.B) {
			observe, batchSize := flood(b, c.clients, c.missing)
			b.ReportAllocs()
			for b.Loop() {
				observe()
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*batchSize), "ns/event")
		})
	}
}

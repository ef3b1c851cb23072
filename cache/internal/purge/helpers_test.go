package purge

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"foretile/cache/internal/redis"
	"foretile/cache/internal/region"
	"foretile/config"
	"foretile/test/rig"
	"foretile/tile"
	"foretile/tile/area"
)

var (
	quiet   = slog.New(slog.DiscardHandler)
	streets = &tile.Set{Layer: "streets", Grid: tile.WebMercator}
	berlin  = tile.Coord{Z: 10, X: 550, Y: 335}
	paris   = tile.Coord{Z: 10, X: 518, Y: 352}
)

// proxy is a Store with a clock that a test can set.
type proxy struct {
	*Store
	offset, horizon atomic.Int64
	stop            func()
}

// start opens a store whose clock is off by offset.
func start(t testing.TB, dir string, offset time.Duration, urls ...string) *proxy {
	t.Helper()
	return startWith(t, Options{Dir: dir, DiskEmpty: true, NodesEmpty: true}, offset, urls...)
}

func startWith(t testing.TB, options Options, offset time.Duration, urls ...string) *proxy {
	t.Helper()
	return startLimited(t, options, defaultLimits, offset, urls...)
}

func startLimited(t testing.TB, options Options, limits limits, offset time.Duration, urls ...string) *proxy {
	t.Helper()
	settings := config.Redis{Prefix: "foretile", Timeout: 2 * time.Second}
	for _, url := range urls {
		settings.Nodes = append(settings.Nodes, config.RedisNode{URL: url})
	}
	nodes, err := redis.OpenNodes(settings, quiet)
	if err != nil {
		t.Fatal(err)
	}
	options.Nodes = nodes
	p := &proxy{}
	p.offset.Store(int64(offset))
	options.Log, options.Horizon = quiet, p.horizon.Load
	p.Store = open(options, limits, p.now)
	p.stop = sync.OnceFunc(func() {
		p.Close()
		for _, node := range nodes {
			node.Close()
		}
	})
	t.Cleanup(p.stop)
	return p
}

func (p *proxy) now() int64 { return time.Now().UnixNano() + p.offset.Load() }

// purgeTiles purges listed tiles of streets.
func (p *proxy) purgeTiles(tiles ...tile.Coord) Receipt {
	listed, _ := region.Of(&area.Selector{Tiles: tiles})
	return p.Purge(context.Background(), Request{Layer: "streets", Area: listed, Zoom: region.AllZooms})
}

func boxArea(west, south, east, north float64) *region.Region {
	box, _ := region.Of(&area.Selector{BBox: &area.BBox{West: west, South: south, East: east, North: north}})
	return box
}

func (p *proxy) expect(t *testing.T, c tile.Coord, fetchStarted int64, want Verdict) {
	t.Helper()
	if got := p.Check(streets, c, fetchStarted); got != want {
		t.Errorf("the verdict on %v is %d, want %d", c, got, want)
	}
}

func (p *proxy) awaitPurged(t *testing.T, c tile.Coord, fetchStarted int64) {
	t.Helper()
	rig.Eventually(t, "the purge to arrive", func() bool { return p.Check(streets, c, fetchStarted) == Purged })
}

func (p *proxy) servesFromDisk(c tile.Coord, stamp int64) bool {
	return p.AdmitFromDisk(&tile.Tile{FetchStarted: stamp}) && p.Check(streets, c, stamp) == Untouched
}

func (p *proxy) servesFromRedis(c tile.Coord, stamp int64) bool {
	found := &tile.Tile{FetchStarted: stamp}
	return p.AdmitShared(context.Background(), found) && p.Check(streets, c, found.FetchStarted) == Untouched
}

//go:build linux

package main

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"time"

	"foretile/test/rig"
)

const (
	hugeTileSize = 8 << 20
	// drawTime is how long the origin takes for a tile in the loads on its queue.
	drawTime = 200 * time.Millisecond
)

// A badDay is one heavy client's load. n is its size, in the unit of its name.
type badDay struct {
	name string
	n    int
	run  func(d *day, n int)
}

var badDays = []badDay{
	{"slow readers without gzip, of one tile that inflates to 4 MiB", 300, func(d *day, n int) {
		d.serveTiles("")
		d.readSlowly(n, func(int) string { return "/vector/21/0/0.pbf" })
	}},
	{"slow readers without gzip, of different such tiles", 300, func(d *day, n int) {
		d.serveTiles("")
		d.readSlowly(n, func(i int) string { return fmt.Sprintf("/vector/21/%d/0.pbf", i) })
	}},
	{"slow readers of different 8 MiB tiles", 100, func(d *day, n int) {
		d.serveTiles("")
		d.readSlowly(n, hugeTile)
	}},
	{"slow readers of one 8 MiB tile, from disk", 100, func(d *day, n int) {
		d.serveTiles(d.disk())
		d.proxy.Get(hugeTile(0))
		d.restart()
		d.readSlowly(n, func(int) string { return hugeTile(0) })
	}},
	{"slow readers of different 200 KiB tiles", 1000, func(d *day, n int) {
		d.serveTiles("")
		d.readSlowly(n, mediumTile)
	}},
	{"slow readers of different 200 KiB tiles, from Redis", 300, func(d *day, n int) {
		d.serveTiles(d.redis())
		d.share(n, mediumTile)
		d.readSlowly(n, mediumTile)
	}},
	{"quick readers of different 8 MiB tiles, with disk and Redis", 24, func(d *day, n int) {
		d.serveTiles(d.disk() + ", " + d.redis())
		d.readAtOnce(n, hugeTile)
	}},
	{"quick readers of 24 tiles of 8 MiB, from Redis", 24, func(d *day, n int) {
		d.serveTiles(d.redis())
		d.share(24, hugeTile)
		d.readAtOnce(n, func(i int) string { return hugeTile(i % 24) })
		if strings.Contains(d.proxy.Log(), "node is down") {
			d.t.Error("the Redis node was marked down")
		}
	}},
	{"slow readers of our capabilities, with 5,000 layers", 60, func(d *day, n int) {
		d.serveCatalog(5000, 256, "")
		d.readSlowly(n, func(int) string { return "/WMTSCapabilities.xml" })
	}},
	{"slow readers of the origin's capabilities, with 50,000 layers", 64, func(d *day, n int) {
		d.fill = false // so large a catalog needs memory of its own
		d.serveCatalog(50_000, 256, "")
		d.readSlowly(n, func(int) string { return rig.CatalogPath })
	}},
	{"layers with a 20 ms `auth.url`, in one capabilities request", 200, func(d *day, n int) {
		service := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { time.Sleep(20 * time.Millisecond) }))
		defer service.Close()
		d.serveCatalog(n, 256, fmt.Sprintf("defaults: {auth: {url: %q}}", service.URL))
		if d.readAtOnce(1, func(int) string { return "/WMTSCapabilities.xml" }); d.took > time.Duration(n)*2500*time.Microsecond {
			d.t.Errorf("the capabilities took %v", d.took)
		}
	}},
	{"drop-in requests with a new `?_=`, to a 64 MiB cache", 24_000, func(d *day, n int) {
		d.serveCatalog(1, 64, "")
		var next atomic.Int64
		d.runAtOnce(16, func(int) {
			for i := next.Add(1); i <= int64(n); i = next.Add(1) {
				d.count(rig.Fetch(fmt.Sprintf("%s%s?_=%d", d.proxy.URL, rig.CatalogTile(5, 16, 11), i)))
			}
		})
	}},
	{"purges with a 30 MB GeoJSON of empty features", 1, func(d *day, n int) {
		d.serveTiles("")
		body := []byte(`{"layer":"raster","geojson":{"type":"FeatureCollection","features":[{}` + strings.Repeat(",{}", 10_000_000) + "]}}")
		d.runAtOnce(n, func(int) {
			response, err := rig.Client.Post(d.proxy.Admin+"/api/purge", "application/json", bytes.NewReader(body))
			if err != nil {
				d.t.Fatal(err)
			}
			response.Body.Close()
			d.count(rig.Answer{Status: response.StatusCode}, nil)
		})
	}},
	{"misses at once, at an origin that takes 200 ms", 1500, func(d *day, n int) {
		d.serveTiles("")
		d.origin.SetFault(rig.Delay(drawTime))
		d.longestWait = 3 * drawTime // its own round, and two more
		d.readSlowly(n, func(i int) string { return fmt.Sprintf("/raster/19/%d/1.png", i) })
	}},
	{"misses of a layer that hangs", 40, func(d *day, n int) {
		d.serveTiles("")
		d.readSlowly(n, func(i int) string { return fmt.Sprintf("/hanging/19/%d/1.png", i) })
	}},
}

func mediumTile(i int) string { return fmt.Sprintf("/raster/20/%d/1.png", i) }

// share leaves tiles in Redis, and not in memory.
func (d *day) share(n int, path func(i int) string) {
	for i := range n {
		before := d.proxy.Tier("redis").Writes
		// A prediction may have stored it already.
		if d.proxy.Get(path(i)).Cache() == "MISS" {
			rig.Eventually(d.t, "Redis to have the tile", func() bool { return d.proxy.Tier("redis").Writes > before })
		}
	}
	d.restart()
}

func hugeTile(i int) string { return fmt.Sprintf("/raster/22/%d/1.png", i) }

// serveTiles has layers whose tiles are large at some levels. tiers goes under cache.
func (d *day) serveTiles(tiers string) {
	huge, medium := rig.PNG("huge", hugeTileSize), rig.PNG("medium", 200<<10)
	_, vector := rig.VectorTile("roads", 4<<20)
	d.origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		body := map[string][]byte{"/raster/22": huge, "/raster/20": medium, "/vector/21": vector}[r.URL.Path[:10]]
		switch {
		case strings.HasPrefix(r.URL.Path, "/hanging"):
			rig.Hang(w, r, nil)
		case body == nil:
			healthy(w, r)
		default:
			w.Header().Set("Content-Type", "application/octet-stream")
			if !strings.HasSuffix(r.URL.Path, "0/1.png") { // a tenth are chunked
				w.Header().Set("Content-Length", fmt.Sprint(len(body)))
			}
			_, _ = w.Write(body)
		}
	})
	d.ordinaryTile = func(x int) string { return fmt.Sprintf("/raster/18/%d/0.png", x) }
	d.start(256, tiers, fmt.Sprintf(`layers:
  raster: %[1]s/raster/{z}/{x}/{y}.png
  vector: %[1]s/vector/{z}/{x}/{y}.pbf
  hanging: %[1]s/hanging/{z}/{x}/{y}.png`, d.origin.URL))
}

func (d *day) serveCatalog(layers, mebibytes int, more string) {
	d.origin.ServeCatalog(layers)
	d.ordinaryTile = func(x int) string { return rig.CatalogTile(18, x, 0) }
	d.start(mebibytes, "", fmt.Sprintf("origin: %s%s\n%s", d.origin.URL, rig.CatalogPath, more))
}

func (d *day) disk() string { return fmt.Sprintf("disk: {path: %q}", d.t.TempDir()) }

func (d *day) redis() string {
	d.redisServer = rig.StartRedis(d.t)
	return fmt.Sprintf("redis: {nodes: [{url: %q, capacity: 2GiB}]}", d.redisServer.URL)
}

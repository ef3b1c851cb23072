package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"foretile/test/rig"
	"foretile/test/rig/archives"
	"foretile/tile"
)

const archiveZoom = 4

// archivePut renames an edition over a path. Every edition has the same size and directories.
func archivePut(t *testing.T, path string, edition int) {
	t.Helper()
	tiles := archives.Pyramid(fmt.Sprint(edition), archiveZoom, 400)
	var err error
	if strings.HasSuffix(path, ".mbtiles") {
		archives.WriteMBTiles(t, path+".new", tiles, "")
	} else {
		err = os.WriteFile(path+".new", archives.PMTiles{Tiles: tiles, LeafSize: 50}.Bytes(), 0o600)
	}
	if err = errors.Join(err, os.Rename(path+".new", path)); err != nil {
		t.Fatal(err)
	}
}

// archiveLoad asks a proxy for random tiles until the test ends. It fails at a wrong tile, or
// at an old one after a new. The function that it returns waits for an edition to be served.
func archiveLoad(t *testing.T, proxy *rig.Proxy, prefix string, headers ...string) (await func(edition int)) {
	var newest atomic.Int64
	var stopped atomic.Bool
	var clients sync.WaitGroup
	newest.Store(-1)
	for range 3 {
		clients.Go(func() {
			for ; !stopped.Load() && !t.Failed(); time.Sleep(5 * time.Millisecond) {
				at, atLeast := tile.Coord{Z: archiveZoom, X: rand.Uint32N(1 << archiveZoom), Y: rand.Uint32N(1 << archiveZoom)}, newest.Load()
				got, err := rig.Fetch(proxy.URL+prefix+"/"+at.String()+[]string{".png", ".png?remembered"}[at.X%2], headers...)
				if got.Status == http.StatusServiceUnavailable { // a busy machine may take longer over a replacement than reads wait
					continue
				}
				label, edition := rig.PNGLabel(got.Body), int64(-1)
				if _, _ = fmt.Sscan(label, &edition); label != archives.Label(fmt.Sprint(edition), at) || edition < atLeast {
					t.Errorf("%s/%s gave %d %q (%v), after edition %d had been served", prefix, at, got.Status, label, err, atLeast)
				}
				for seen := newest.Load(); seen < edition && !newest.CompareAndSwap(seen, edition); {
					seen = newest.Load()
				}
			}
		})
	}
	t.Cleanup(func() { stopped.Store(true); clients.Wait() })
	return func(edition int) {
		t.Helper()
		rig.Eventually(t, fmt.Sprint("edition ", edition, " of ", prefix), func() bool { return newest.Load() == int64(edition) || t.Failed() })
	}
}

func TestTwoProxiesWithOneRedisFollowReplacedArchives(t *testing.T) {
	t.Parallel()
	dir, redis := t.TempDir(), rig.StartRedis(t)
	files := []string{filepath.Join(dir, "a.pmtiles"), filepath.Join(dir, "b.mbtiles")}
	for _, path := range files {
		archivePut(t, path, 0)
	}
	nginx := rig.StartFileServer(t, dir)
	config := fmt.Sprintf("layers: {file: %q, web: '%s/a.pmtiles'}\norigins: {named: %q}", files[0], nginx.URL, files[1])
	var proxies []*rig.Proxy
	var awaits []func(int)
	for range 2 {
		proxy := archiveServe(t, config, []string{"file", "web", "named/default"}, "--redis", redis.URL)
		proxies = append(proxies, proxy)
		for _, prefix := range []string{"/file", "/web", "/named/default"} {
			awaits = append(awaits, archiveLoad(t, proxy, prefix))
		}
	}
	for edition := range 3 {
		for _, path := range files[:min(edition, 1)*len(files)] {
			archivePut(t, path, edition)
		}
		for _, await := range awaits {
			await(edition)
		}
	}
	rig.Eventually(t, "a tile that one proxy has read to reach the other", func() bool {
		path := fmt.Sprintf("/web/3/%d/%d.png", rand.N(8), rand.N(8))
		proxies[0].Get(path)
		got := proxies[1].Get(path)
		return strings.Contains(got.Header.Get("Cache-Status"), "redis") && strings.HasPrefix(rig.PNGLabel(got.Body), "2 ")
	})
}

func TestAnUpdateBySQLiteItselfTakesEffect(t *testing.T) {
	t.Parallel()
	// With no timeout, any lock of ours would fail it.
	const update = `import sqlite3, sys
db = sqlite3.connect(sys.argv[1], timeout=0)
db.executescript(f"""ATTACH '{sys.argv[2]}' AS next;
UPDATE main.tiles AS t SET tile_data = (SELECT tile_data FROM next.tiles WHERE (zoom_level, tile_column, tile_row) = (t.zoom_level, t.tile_column, t.tile_row))""")
db.close()`
	dir, python := t.TempDir(), rig.Program(t, "Python", "python3")
	archivePut(t, filepath.Join(dir, "a.mbtiles"), 0)
	await := archiveLoad(t, archiveServe(t, "origin: "+filepath.Join(dir, "a.mbtiles"), []string{"default"}), "")
	await(0)
	for edition := 1; edition <= 2; edition++ {
		archivePut(t, filepath.Join(dir, "next.mbtiles"), edition)
		archiveTool(t, dir, python, "-c", update, "a.mbtiles", "next.mbtiles")
		await(edition)
	}
}

func TestARestartServesCachedTilesOnlyOfTheSameArchive(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	path, layers := filepath.Join(dir, "a.pmtiles"), []string{"file", "web"}
	archivePut(t, path, 0)
	nginx := rig.StartFileServer(t, dir)
	proxy := archiveServe(t, fmt.Sprintf("layers: {file: %q, web: '%s/a.pmtiles'}", path, nginx.URL), layers, "--disk", t.TempDir())
	restart := func(meanwhile func()) {
		proxy.Stop()
		meanwhile()
		opened := strings.Count(proxy.Log(), "layer=web")
		proxy.Start()
		rig.Eventually(t, "a look at the server", func() bool { return strings.Count(proxy.Log(), "layer=web") > opened })
		archiveAwaitOpen(t, proxy, layers...)
	}
	expect := func(label, outcome string) {
		t.Helper()
		for _, layer := range layers {
			if got := proxy.Get("/" + layer + "/4/9/9.png"); rig.PNGLabel(got.Body) != label+" 4/9/9" || got.Cache() != outcome {
				t.Errorf("%s gave %d %s %q, want %s of edition %s", layer, got.Status, got.Cache(), rig.PNGLabel(got.Body), outcome, label)
			}
		}
	}
	expect("0", "MISS")
	restart(func() {})
	expect("0", "HIT")
	restart(func() { archivePut(t, path, 1) })
	expect("1", "MISS")
	restart(func() { nginx.End(syscall.SIGTERM) })
	expect("1", "HIT")
}

func TestReplacementsAndReloadsLeakNothing(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("needs Linux's /proc")
	}
	dir := t.TempDir()
	configFor := func(edition int) string {
		names := fmt.Sprintf("%s/%d", dir, edition/2) // every other reload names other files
		archivePut(t, names+".pmtiles", edition)
		archivePut(t, names+".mbtiles", edition)
		return fmt.Sprintf("layers: {a: %s.pmtiles, b: %[1]s.mbtiles, c%d: %[1]s.mbtiles}\norigins: {o%[2]d: %[1]s.pmtiles}", names, edition)
	}
	proxy := archiveServe(t, configFor(0), []string{"a", "b"})
	goroutines := proxy.Metric("go_goroutines")
	t.Run("under load", func(t *testing.T) {
		awaitA, awaitB := archiveLoad(t, proxy, "/a", "Connection", "close"), archiveLoad(t, proxy, "/b", "Connection", "close")
		for edition := 1; edition <= 9; edition++ {
			proxy.SetConfig("prefetch: {model: none}\n" + configFor(edition))
			proxy.Signal(syscall.SIGHUP)
			rig.Eventually(t, "the reload", func() bool { return strings.Count(proxy.Log(), "config reloaded") == edition })
			awaitA(edition)
			awaitB(edition)
		}
	})
	rig.Eventually(t, "one open file for each layer, and no more goroutines", func() bool {
		descriptors, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", proxy.PID()))
		open := 0
		for _, descriptor := range descriptors {
			if target, _ := os.Readlink(descriptor); strings.HasPrefix(target, dir) {
				open++
			}
		}
		return open == 4 && proxy.Metric("go_goroutines") <= goroutines+2
	})
}

func TestABadArchiveIsNamedAtCheckAtTheStartAndInTheLog(t *testing.T) {
	t.Parallel()
	whole := archives.PMTiles{Tiles: archives.Pyramid("0", 2, 400)}.Bytes()
	good, cut := rig.TempFile(t, "good.pmtiles", string(whole)), rig.TempFile(t, "cut.pmtiles", string(whole[:len(whole)-1]))
	copy(whole[len(whole)-1200:], "garbage")
	for _, c := range []struct {
		verb, path string
		code       int
		want       string
	}{
		{"check", good, 0, "image/png, zooms 0 to 2; all its tiles are sound"},
		{"check", cut, 1, "cut.pmtiles: the archive cannot be read: it is cut short"},
		{"check", rig.TempFile(t, "a.pmtiles", string(whole)), 1, "tile 2/2/1: the archive is damaged"},
		{"serve", cut, 1, "it is cut short"},
		{"serve", "mistyped.mbtiles", 1, "mistyped.mbtiles: the archive cannot be read"},
	} {
		if got := rig.Run(t, c.verb, c.path); got.Code != c.code || !strings.Contains(got.Stdout+got.Stderr, c.want) {
			t.Errorf("%s %s gave %+v, want %q", c.verb, c.path, got, c.want)
		}
	}
	proxy := archiveServe(t, fmt.Sprintf("layers: {good: %q, cut: %q}", good, cut), []string{"good"})
	rig.Eventually(t, "the log", func() bool { return strings.Contains(proxy.Log(), "it is cut short") })
	for _, path := range []string{"/cut.json", "/ogcapi/collections/cut", "/cut/WebMercatorQuad/0/0/0.png", "/cut/0/0/0.png"} {
		if got := proxy.Get(path); got.Status != http.StatusServiceUnavailable || !strings.Contains(string(got.Body), "cut short") {
			t.Errorf("%s gave %d %s", path, got.Status, got.Body)
		}
	}
	if listed := proxy.Get("/WMTSCapabilities.xml").Body; bytes.Contains(listed, []byte(">cut<")) || !bytes.Contains(listed, []byte(">good<")) {
		t.Errorf("the WMTS lists\n%s", listed)
	}
	archivePut(t, cut, 1)
	rig.Eventually(t, "the mended file", func() bool { return rig.PNGLabel(proxy.Get("/cut/0/0/0.png").Body) == "1 0/0/0" })
}

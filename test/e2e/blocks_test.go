package e2e

import (
	"bytes"
	"fmt"
	"image"
	"image/png"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"foretile/test/rig"
)

// blocksPaths returns the 16 tiles of the block that starts at x, y.
func blocksPaths(layer string, z, x, y int) (paths []string) {
	for n := range 16 {
		paths = append(paths, fmt.Sprintf("/%s/%d/%d/%d.png", layer, z, x+n%4, y+n/4))
	}
	return paths
}

// blocksAskAtOnce asks the proxies in turn, and returns each answer's X-Cache.
func blocksAskAtOnce(t testing.TB, paths []string, proxies ...*rig.Proxy) []string {
	outcomes := make([]string, len(paths))
	var clients sync.WaitGroup
	for i, path := range paths {
		clients.Go(func() {
			answer, err := rig.Fetch(proxies[i%len(proxies)].URL + path)
			if err != nil || answer.Status != http.StatusOK {
				t.Errorf("%s gave %d %.100q, %v", path, answer.Status, answer.Body, err)
			}
			outcomes[i] = answer.Cache()
		})
	}
	clients.Wait()
	return outcomes
}

func blocksExpectRenders(t *testing.T, server *rig.GISServer, after string, want int) {
	t.Helper()
	renders := slices.DeleteFunc(server.Requests(), func(r rig.Request) bool { return !strings.Contains(strings.ToLower(r.URL), "request=getmap") })
	if len(renders) != want {
		t.Errorf("%s cost %d renders, want %d", after, len(renders), want)
	}
	server.Forget()
}

func TestBlocksAreRenderedOnceBetweenTwoProxies(t *testing.T) {
	t.Parallel()
	server := rig.StartMapServer(t)
	config := fmt.Sprintf("origin: %q\nprefetch: {model: none}\ncache: {redis: {timeout: 10s, nodes: [%q, %q]}}", server.Base, rig.StartRedis(t).URL, rig.StartRedis(t).URL)
	proxies := []*rig.Proxy{rig.Serve(t, config), rig.Serve(t, config)}
	for _, p := range proxies {
		rig.Eventually(t, "discovery", func() bool { return p.Get("/islands.json").Status == http.StatusOK })
	}
	paths := blocksPaths("islands", 4, 8, 4)
	oneByOne := func(paths []string) (outcomes []string) {
		for i, path := range paths {
			outcomes = append(outcomes, proxies[i%2].Get(path).Cache())
		}
		return outcomes
	}
	notHit := func(outcome string) bool { return outcome != "HIT" }

	blocksAskAtOnce(t, paths, proxies...)
	blocksExpectRenders(t, server, "a cold block at once", 1)
	if outcomes := oneByOne(blocksPaths("islands", 4, 4, 4)); outcomes[0] != "MISS" || slices.ContainsFunc(outcomes[1:], notHit) {
		t.Errorf("a cold block, one tile after another, gave %v", outcomes)
	}
	blocksExpectRenders(t, server, "a cold block, one tile after another,", 1)

	for _, soft := range []bool{false, true} {
		for _, atOnce := range []bool{true, false} {
			_, purged := purgeCall[struct{ Version int64 }](t, proxies[0], http.MethodPost, "/api/purge", fmt.Sprintf(`{"layer": "islands", "soft": %v}`, soft))
			rig.Eventually(t, "the purge to reach the other proxy", func() bool {
				return bytes.Contains(proxies[1].Get("/islands/changes").Body, fmt.Append(nil, purged.Version))
			})
			if atOnce {
				blocksAskAtOnce(t, paths, proxies...)
			}
			rig.Eventually(t, "every tile to be fresh", func() bool { return !slices.ContainsFunc(oneByOne(paths), notHit) })
			blocksExpectRenders(t, server, fmt.Sprintf("a purge (soft %v, at once %v)", soft, atOnce), 1)
		}
	}
}

func TestBlocksLeaveTheTilesOfTheReleaseAsHits(t *testing.T) {
	t.Parallel()
	server, redis, disk := rig.StartMapServer(t), rig.StartRedis(t), t.TempDir()
	config := func(disk, more string) string {
		return fmt.Sprintf(`
prefetch: {model: none}
cache: {disk: {path: %q}, redis: {timeout: 10s, nodes: [%q]}}
layers:
  islands:
    url: "%s&service=WMS&version=1.1.1&request=GetMap&layers=islands&styles=&srs=EPSG:3857&format=image/png&width=256&height=256&bbox={bbox}"
    %s
`, disk, redis.URL, server.Base, more)
	}
	paths := blocksPaths("islands", 4, 8, 4)
	release := rig.Release(t).Serve(t, config(disk, ""))
	stored := release.Get(paths[0]).Body
	release.Stop()
	server.Forget()
	var p *rig.Proxy
	for _, c := range []struct{ tier, disk string }{{"disk", disk}, {"redis", t.TempDir()}} {
		p = rig.Serve(t, config(c.disk, "metatile: 4"))
		if answer := p.Get(paths[0]); answer.Cache() != "HIT" || !strings.Contains(answer.Header.Get("Cache-Status"), c.tier) || !bytes.Equal(answer.Body, stored) {
			t.Errorf("from %s it gave %d %v", c.tier, answer.Status, answer.Header)
		}
	}
	blocksExpectRenders(t, server, "the release's tile", 0)
	blocksAskAtOnce(t, paths, p)
	blocksExpectRenders(t, server, "the rest of its block", 1)
}

// blocksRenderer answers any GetMap with a picture of the size asked for, which is noisy enough for tiles of a usual size.
func blocksRenderer(t testing.TB) *rig.Origin {
	var pictures sync.Map
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		width, _ := strconv.Atoi(r.FormValue("width"))
		height, _ := strconv.Atoi(r.FormValue("height"))
		draw, _ := pictures.LoadOrStore(image.Pt(width, height), sync.OnceValue(func() []byte {
			picture, random := image.NewNRGBA(image.Rect(0, 0, width, height)), rand.New(rand.NewPCG(1, 1))
			for range len(picture.Pix) / 40 {
				picture.Pix[random.IntN(len(picture.Pix))] = 200
			}
			var encoded bytes.Buffer
			_ = png.Encode(&encoded, picture)
			return encoded.Bytes()
		}))
		w.Header().Set("Content-Type", "image/png")
		_, _ = w.Write(draw.(func() []byte)())
	})
	return origin
}

// blocksBurst asks at once for one tile of each of many cold blocks. Each must be served, from one render.
func blocksBurst(t testing.TB, memoryMiB, tileSize, blocks int) (p *rig.Proxy, origin *rig.Origin) {
	origin = blocksRenderer(t)
	p = rig.Serve(t, fmt.Sprintf(`
prefetch: {model: none}
cache: {memory: {size: %dMiB}}
layers: {map: {url: "%s/wms?format=image/png&width=%d&height=%[3]d&bbox={bbox}", metatile: 4}}
`, memoryMiB, origin.URL, tileSize))
	var paths []string
	for n := range blocks {
		paths = append(paths, fmt.Sprintf("/map/12/%d/9.png", 4*n+5))
	}
	blocksAskAtOnce(t, paths, p)
	rig.Eventually(t, "the room to be given back", func() bool { return p.Stats().Transfers.Bytes == 0 })
	if refused := p.Stats().Transfers.Refused; origin.Count() != blocks || refused > 0 {
		t.Errorf("%d blocks cost %d renders, and %d bodies were refused", blocks, origin.Count(), refused)
	}
	return p, origin
}

func TestBlocksWaitForRoomBeforeTheOriginIsAsked(t *testing.T) {
	t.Parallel()
	// 16 MiB of memory leave one host room for the pixels of two blocks.
	if _, origin := blocksBurst(t, 16, 256, 48); origin.Peak() > 2 {
		t.Errorf("%d renders ran at once", origin.Peak())
	}
}

// BenchmarkBlocksBurst reports the peak memory of 200 cold blocks at once. Run it with -benchtime 1x.
func BenchmarkBlocksBurst(b *testing.B) {
	for _, memoryMiB := range []int{16, 64, 256} {
		for _, tileSize := range []int{256, 512} {
			b.Run(fmt.Sprintf("%dMiB/%dpx", memoryMiB, tileSize), func(b *testing.B) {
				for b.Loop() {
					p, _ := blocksBurst(b, memoryMiB, tileSize, 200)
					b.ReportMetric(float64(p.PeakRSS()>>20), "peak-MiB")
					b.ReportMetric(float64(max(memoryMiB*3/2, memoryMiB+64)), "allowed-MiB")
				}
			})
		}
	}
}

// Edits measures what a steady flow of database edits adds to the cost of a hit. pgbench moves one parcel in each
// transaction. wrk asks in turn a proxy that watches the database and one that does not, for tiles that lie among
// the parcels but show none. Each proxy has a disk and a Redis node, and the first has one stream of changes open.
// It exits 1 if the target is missed. It needs Linux.
//
//	go run ./test/bench/edits
package main

import (
	"bufio"
	"bytes"
	"flag"
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"foretile/test/bench/internal/measure"
	"foretile/test/rig"
	"foretile/tile"
)

const (
	hitTiles  = 20_000
	tileBytes = 10 << 10
	// mostAdded is the target: the share by which the edits may raise the CPU time of a hit.
	mostAdded = 0.10
)

func main() {
	rate := flag.Int("rate", 1000, "edits a second")
	seconds := flag.Int("seconds", 60, "how long they go on")
	peer := flag.Bool("peer", false, "have a second proxy on the same Redis watch too, which doubles the rules")
	flag.Parse()
	rig.Main(func(t testing.TB) { run(t, *rate, *seconds, *peer) })
}

func run(t testing.TB, rate, seconds int, peer bool) {
	db, origin, redis := rig.StartPostgres(t), rig.StartOrigin(t), rig.StartRedis(t)
	origin.SetSize(tileBytes)
	createParcels(t, db)
	layer := fmt.Sprintf("prefetch: {model: none}\nlayers: {parcels: %q}\n", origin.Template())
	watch := func() *rig.Proxy {
		p := serve(t, layer+fmt.Sprintf("watch: [{postgres: %q}]\n", db.URL), redis)
		rig.Eventually(t, "the watcher", func() bool { return p.Stats().Watchers[0].Healthy })
		return p
	}
	watching, control := watch(), serve(t, layer, rig.StartRedis(t))
	if peer {
		watch()
	}
	var paths []string
	for _, c := range tilesAmongParcels(hitTiles) {
		paths = append(paths, path(c))
		watching.Get(path(c))
		control.Get(path(c))
	}
	load := rig.NewHitLoad(t, paths, nil) // each in turn, so that nearly every hit is a tile's first since a purge
	load.Round(watching)
	load.Round(control)

	before, wholeLayer, edits := watching.Stats(), followChanges(t, watching), startEdits(t, db, rate, seconds)
	var with, without, ratios []float64
	for end := time.Now().Add(time.Duration(seconds) * time.Second); time.Until(end) > 2*time.Second; {
		a, b := load.Round(watching), load.Round(control)
		with, without, ratios = append(with, a), append(without, b), append(ratios, a/b)
	}
	made, after := edits(), watching.Stats()

	heard := after.Watchers[0]
	fmt.Printf("%d edits in %d s, heard as %d boxes in %d purges\n", made, seconds, heard.Edits-before.Watchers[0].Edits, heard.Purges-before.Watchers[0].Purges)
	fmt.Printf("%d rules in %.1f MiB; peak RSS %d MiB, and %d MiB with no watcher\n",
		after.Purge.Rules, float64(after.Purge.Bytes)/(1<<20), watching.PeakRSS()>>20, control.PeakRSS()>>20)
	fmt.Printf("CPU for a hit, the watcher's work included: %.2f µs, and %.2f µs with no watcher\n", measure.Median(with), measure.Median(without))
	fmt.Printf("ratio over %d pairs of rounds: median %.3f, of the means %.3f\n", len(ratios), measure.Median(ratios), sum(with)/sum(without))
	if lost := after.Requests.Total.Miss - before.Requests.Total.Miss; lost > 0 {
		t.Errorf("%d tiles that show no edit were purged", lost)
	}
	if count := wholeLayer.Load(); count > 0 {
		t.Errorf("an open map was told %d times that the whole layer had changed", count)
	}
	if float64(made) < 0.97*float64(rate*seconds) {
		t.Errorf("the database did not keep up with %d edits a second", rate)
	}
	if sum(with)/sum(without) > 1+mostAdded {
		t.Errorf("the edits may add at most %v%% to a hit", 100*mostAdded)
	}
}

func serve(t testing.TB, config string, redis *rig.Redis) *rig.Proxy {
	return rig.Serve(t, config, "--memory", "512MiB", "--disk", t.TempDir(), "--redis", redis.URL)
}

func path(c tile.Coord) string { return "/parcels/" + c.String() + ".png" }

// followChanges keeps a stream open, as a map does, and counts its events that have a box round the world.
func followChanges(t testing.TB, p *rig.Proxy) *atomic.Int64 {
	request, _ := http.NewRequest(http.MethodGet, p.URL+"/parcels/changes", nil)
	request.Header.Set("Accept", "text/event-stream")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	var count atomic.Int64
	go func() {
		defer response.Body.Close()
		lines := bufio.NewScanner(response.Body)
		lines.Buffer(nil, 1<<20)
		for lines.Scan() {
			if bytes.Contains(lines.Bytes(), []byte("[-180,-90,180,90]")) {
				count.Add(1)
			}
		}
	}()
	return &count
}

func sum(values []float64) (total float64) {
	for _, value := range values {
		total += value
	}
	return total
}

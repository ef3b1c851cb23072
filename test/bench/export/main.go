// Export runs foretile export on a small and a large area, in both formats, with tiles that are all
// different and with tiles that are mostly equal. Each case has a proxy of its own, whose only tier is
// 64 MiB of memory, so every tile comes from the origin. It exits 1 if an export's resident memory
// reaches 200 MiB, or if a tile of the large area takes half as long again as one of the small. It needs Linux.
//
// Fetching over HTTP takes most of the time. With -embedded the proxy runs in this program, and draws
// blocks of 16 × 16 tiles itself, so that the time is mostly the export's.
//
//	go run ./test/bench/export -tiles 100000,1000000
package main

import (
	"flag"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"foretile/test/rig"
	"foretile/tile"
)

const (
	maxRSS      = 200 << 20
	maxSlowdown = 1.5
	zoom        = 14
	maxTiles    = 50_000_000
)

type result struct {
	tiles     int
	took, cpu time.Duration
	rss, size int64
	proxyRSS  string
}

func main() {
	counts := flag.String("tiles", "100000,1000000", "about how many tiles each area has")
	formats := flag.String("formats", "pmtiles,mbtiles", "the formats to write")
	kinds := flag.String("kinds", "different,equal", "whether the tiles are all different or mostly equal")
	tileBytes := flag.Int("bytes", 1024, "the size of a tile")
	embedded := flag.Bool("embedded", false, "run the proxy in this program, with no HTTP origin")
	flag.Parse()
	start := startBinary
	if *embedded {
		start = startEmbedded
	}
	rig.Main(func(t testing.TB) {
		fmt.Printf("%-8s %-10s %9s %9s %9s %9s %10s %10s %9s\n", "format", "tiles", "count", "time", "CPU", "peak RSS", "proxy RSS", "file", "per tile")
		for format := range strings.SplitSeq(*formats, ",") {
			for kind := range strings.SplitSeq(*kinds, ",") {
				var first result
				for text := range strings.SplitSeq(*counts, ",") {
					count, err := strconv.Atoi(text)
					if err != nil || count < 1 || count > maxTiles {
						t.Fatalf("%q is not a number of tiles from 1 to %d", text, maxTiles)
					}
					r := run(t, format, start(t, newDrawing(kind == "equal", *tileBytes)), count)
					if first.tiles == 0 {
						first = r
					}
					slowdown := r.took.Seconds() / float64(r.tiles) / (first.took.Seconds() / float64(first.tiles))
					fmt.Printf("%-8s %-10s %9d %7.1f s %7.1f s %5d MiB %10s %6d MiB %8.2fx\n",
						format, kind, r.tiles, r.took.Seconds(), r.cpu.Seconds(), r.rss>>20, r.proxyRSS, r.size>>20, slowdown)
					if r.rss >= maxRSS || slowdown > maxSlowdown {
						t.Errorf("%s with %d %s tiles is over a limit", format, r.tiles, kind)
					}
				}
			}
		}
	})
}

func run(t testing.TB, format string, p runningProxy, count int) (r result) {
	defer p.stop()
	side := uint32(math.Round(math.Sqrt(float64(count))))
	r.tiles = int(side * side)
	path := filepath.Join(t.TempDir(), "out."+format)
	defer os.Remove(path)

	var output rig.Transcript
	cmd := exec.Command(rig.Binary(t), "export", path, "--admin", p.admin, "--layer", "default", "--zoom", fmt.Sprint(zoom), "--bbox", square(side), "--concurrency", "16")
	cmd.Stdout, cmd.Stderr = &output, &output
	began := time.Now()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	peak := make(chan int64)
	go func() { peak <- watchPeakRSS(cmd.Process.Pid) }()
	err := cmd.Wait()
	r.took, r.rss = time.Since(began), <-peak
	info, statErr := os.Stat(path)
	if err != nil || statErr != nil || !strings.Contains(output.String(), fmt.Sprintf(": %d tile", r.tiles)) {
		t.Fatalf("%v, %v: %s", err, statErr, output.String())
	}
	r.cpu, r.proxyRSS, r.size = cmd.ProcessState.UserTime()+cmd.ProcessState.SystemTime(), p.peakRSS(), info.Size()
	return r
}

// watchPeakRSS returns when a process ends. Its rusage would not do, since that starts from the peak of its parent.
func watchPeakRSS(pid int) (bytes int64) {
	for ; ; time.Sleep(10 * time.Millisecond) {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
		_, line, running := strings.Cut(string(status), "VmHWM:")
		if !running {
			return bytes
		}
		_, _ = fmt.Sscan(line, &bytes)
		bytes <<= 10
	}
}

// square returns a box of side × side tiles, which is not aligned with the quarters of the level.
func square(side uint32) string {
	const corner = 1001
	grid := tile.WebMercator
	first, last := grid.Extent(tile.Coord{Z: zoom, X: corner, Y: corner}), grid.Extent(tile.Coord{Z: zoom, X: corner + side - 1, Y: corner + side - 1})
	west, north := grid.Unproject(first.West, first.North)
	east, south := grid.Unproject(last.East, last.South)
	return fmt.Sprintf("%.10f,%.10f,%.10f,%.10f", west, south, east, north)
}

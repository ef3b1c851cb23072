// Rss passes four times the memory tier's size through a proxy, in tiles that are all
// different, and prints the peak of its resident memory. It exits 1 if that is over what
// docs/operate/scaling.md allows. Each case has a proxy of its own. It needs Linux.
//
//	go run ./test/bench/rss -memory 256MiB -tiles 20KiB,1MiB,2KiB+100KiB
package main

import (
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"foretile/internal/units"
	"foretile/test/bench/internal/measure"
	"foretile/test/rig"
)

const (
	passes  = 4
	clients = 16
	// A tile's size is from half to one and a half times its case's.
	smallest, largest = 512, 8 << 20
)

func main() {
	memory := flag.String("memory", "256MiB", "the tier's size")
	cases := flag.String("tiles", "1KiB,20KiB,1MiB,2KiB+100KiB", "mean tile sizes, one case each; a+b changes from a to b halfway")
	flag.Parse()
	size := parseSize(*memory, 1<<20, 16<<30)
	rig.Main(func(t testing.TB) {
		fmt.Printf("%-14s %10s %10s %10s %8s\n", "tiles", "requests", "held", "peak RSS", "of size")
		for name := range strings.SplitSeq(*cases, ",") {
			var phases []int64
			for mean := range strings.SplitSeq(name, "+") {
				phases = append(phases, parseSize(mean, smallest, largest))
			}
			origin := rig.StartOrigin(t)
			proxy := rig.StartProxy(t, "serve", origin.Template(), "--memory", *memory)
			var requests atomic.Int64
			for _, mean := range phases {
				origin.SetFault(tilesAround(int(mean)))
				pass(t, proxy, passes*size/int64(len(phases)), &requests)
			}
			peak := proxy.PeakRSS()
			ratio := float64(peak) / float64(size)
			fmt.Printf("%-14s %10d %10d %6d MiB %8.2f\n", name, requests.Load(), proxy.Tier("memory").Tiles, peak>>20, ratio)
			proxy.Stop()
			if allowed := measure.AllowedRSS(size); peak > allowed {
				t.Errorf("%s: the peak is over the %d MiB that the rule for sizing allows", name, allowed>>20)
			}
		}
	})
}

func parseSize(text string, least, most int64) int64 {
	size, err := units.ParseSize(text)
	if err != nil || size < least || size > most {
		fmt.Fprintf(os.Stderr, "%q is not a size from %s to %s\n", text, units.FormatSize(least), units.FormatSize(most))
		os.Exit(2)
	}
	return size
}

// tilesAround answers with tiles of many sizes, which fragment a heap as real ones do.
func tilesAround(mean int) rig.Fault {
	var bodies [32][]byte
	for i := range bodies {
		bodies[i] = rig.PNG("tile", mean/2+i*mean/(len(bodies)-1))
	}
	return func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		body := bodies[rand.IntN(len(bodies))]
		w.Header().Set("Content-Type", "image/png")
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		_, _ = w.Write(body)
	}
}

// pass asks for new tiles until it has read enough bytes.
func pass(t testing.TB, proxy *rig.Proxy, bytes int64, requests *atomic.Int64) {
	var read atomic.Int64
	var group sync.WaitGroup
	for range clients {
		group.Go(func() {
			for read.Load() < bytes {
				n := requests.Add(1)
				response, err := rig.Client.Get(fmt.Sprintf("%s/18/%d/%d.png", proxy.URL, n%4096, n/4096))
				if err != nil {
					t.Fatal(err)
				}
				length, err := io.Copy(io.Discard, response.Body)
				response.Body.Close()
				if err != nil || response.StatusCode != http.StatusOK {
					t.Fatalf("tile %d: %s, %v", n, response.Status, err)
				}
				read.Add(length)
			}
		})
	}
	group.Wait()
}

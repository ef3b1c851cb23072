package prefetch

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"foretile/test/rig"
)

const (
	people        = 8
	moves         = 40
	width, height = 5.0, 3.5 // of the map, in tiles
)

// A habit is how people pan, and how their browsers ask.
type habit struct {
	name string
	// A pan keeps the heading with some chance, give or take a wobble in radians.
	keepsHeading, wobble float64
	connections          int
}

// The wandering habit is that of the browse workload's pans.
var habits = []habit{{"steady", 0.9, 0.15, 64}, {"steady-6-connections", 0.9, 0.15, 6}, {"wandering", 0.7, 0.35, 64}}

// waits is what people sat through.
type waits struct {
	mu     sync.Mutex
	count  int
	misses []time.Duration // of requests that began a fetch
}

func (w *waits) p99() time.Duration {
	slices.Sort(w.misses)
	return w.misses[len(w.misses)*99/100]
}

// BenchmarkPan has people pan across ground that nobody has seen, without prefetch and then with it.
func BenchmarkPan(b *testing.B) {
	for _, h := range habits {
		b.Run(h.name, func(b *testing.B) {
			off, fetchesOff := h.run(b, "none")
			on, fetchesOn := h.run(b, "auto")
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(off.count), "waits-off")
			b.ReportMetric(-change(off.count, on.count), "%waits-removed")
			b.ReportMetric(change(fetchesOff, fetchesOn), "%more-fetches")
			b.ReportMetric(off.p99().Seconds()*1000, "p99-miss-ms-off")
			b.ReportMetric(on.p99().Seconds()*1000, "p99-miss-ms-on")
		})
	}
}

func (h habit) run(b *testing.B, model string) (_ *waits, fetches int) {
	proxy, origin := serve(b, model, 0.5, "")
	defer proxy.Stop()
	var all waits
	var group sync.WaitGroup
	for person := range people {
		group.Go(func() { h.pan(b, proxy.URL, person, &all) })
	}
	group.Wait()
	if len(all.misses) == 0 {
		b.Fatal("nothing missed")
	}
	return &all, origin.Count()
}

func (h habit) pan(b *testing.B, url string, person int, all *waits) {
	random := rand.New(rand.NewPCG(uint64(person), 1))
	x, y, heading := float64(1000*(person+1)), 20_000.0, 2*math.Pi*random.Float64()
	seen := map[[2]int]bool{}
	// People arrive one by one, or the first views would queue and hide any other delay.
	next := time.Now().Add(time.Duration(person) * 400 * time.Millisecond)
	for range moves {
		time.Sleep(time.Until(next))
		connections := make(chan struct{}, h.connections)
		var group sync.WaitGroup
		for _, t := range newTiles(x, y, seen) {
			connections <- struct{}{}
			group.Go(func() {
				all.fetch(b, fmt.Sprintf("%s/16/%d/%d.png", url, t[0], t[1]), person)
				<-connections
			})
		}
		group.Wait()
		if heading += h.wobble * random.NormFloat64(); random.Float64() > h.keepsHeading {
			heading = 2 * math.Pi * random.Float64()
		}
		share := min(0.3*math.Exp(0.5*random.NormFloat64()), 1)
		x, y = x+share*width*math.Cos(heading), y+share*height*math.Sin(heading)
		next = next.Add(time.Duration(600+random.IntN(600)) * time.Millisecond)
	}
}

// newTiles lists what a map lacks, from the centre outward.
func newTiles(x, y float64, seen map[[2]int]bool) (tiles [][2]int) {
	for row := int(y - height/2); row <= int(y+height/2); row++ {
		for column := int(x - width/2); column <= int(x+width/2); column++ {
			if t := [2]int{column, row}; !seen[t] {
				seen[t], tiles = true, append(tiles, t)
			}
		}
	}
	distance := func(t [2]int) float64 { return math.Hypot(float64(t[0])+0.5-x, float64(t[1])+0.5-y) }
	slices.SortFunc(tiles, func(a, b [2]int) int { return cmp.Compare(distance(a), distance(b)) })
	return tiles
}

func (w *waits) fetch(b *testing.B, url string, person int) {
	began := time.Now()
	answer, err := rig.Fetch(url, "User-Agent", fmt.Sprint("person ", person))
	took := time.Since(began)
	if err != nil || answer.Status != 200 {
		b.Errorf("%s gave %d, %v", url, answer.Status, err)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if answer.Cache() != "HIT" {
		if w.count++; !strings.Contains(answer.Header.Get("Cache-Status"), "collapsed") {
			w.misses = append(w.misses, took)
		}
	}
}

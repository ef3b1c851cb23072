package prefetch

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"foretile/test/rig"
)

// munich is 48.1° N, 11.5° E.
var munich = rig.Camera{X: 0.5 + 11.5/360, Y: 0.5 - math.Asinh(math.Tan(48.1*math.Pi/180))/(2*math.Pi), Zoom: 12}

// BenchmarkBrowser drags and zooms real maps in Chromium, as one person on a fresh proxy.
// Nothing is cached, so every request would wait without prefetch.
func BenchmarkBrowser(b *testing.B) {
	scripts := []struct {
		suffix string
		width  int
		play   func(*rig.Map, rig.MapOptions)
	}{
		{"", 800, dragOnward},
		{"-explore", 1142, explore},
	}
	for _, script := range scripts {
		for _, library := range rig.MapLibraries {
			b.Run(library+script.suffix, func(b *testing.B) {
				proxy, origin := serve(b, "auto", 0.5, "")
				options := rig.MapOptions{Library: library, Template: proxy.URL + "/{z}/{x}/{y}.png", Width: script.width, Height: 600, Camera: munich}
				page := rig.OpenMap(b, options)
				script.play(page, options)
				page.Settle()
				stats := proxy.Stats()
				requests := stats.Requests.Total.Hit + stats.Requests.Total.Miss
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(float64(requests), "requests")
				b.ReportMetric(100*float64(stats.Prefetch.Used)/float64(requests), "%waits-removed")
				b.ReportMetric(100*float64(stats.Prefetch.Late)/float64(requests), "%waits-shortened")
				b.ReportMetric(change(requests, uint64(origin.Count())), "%more-fetches")
				// A load that the map cancels is not among the answered requests, but needs a fetch with or without prefetch.
				fetches, unasked := uint64(origin.Count()), stats.Prefetch.Issued-stats.Prefetch.Used-stats.Prefetch.Late
				b.ReportMetric(change(fetches-unasked, fetches), "%more-with-cancelled")
			})
		}
	}
}

// dragOnward drags with a heading that mostly holds, and turns the wheel at every sixth gesture.
func dragOnward(page *rig.Map, _ rig.MapOptions) {
	random := rand.New(rand.NewPCG(1, 1))
	heading := 0.0
	for i := range 30 {
		time.Sleep(time.Second)
		if i%6 == 5 {
			page.Scroll(30, 20, []float64{-100, -100, 100}[i/6%3])
			continue
		}
		if heading += 0.25 * random.NormFloat64(); random.IntN(8) == 0 {
			heading = 2 * math.Pi * random.Float64()
		}
		reach := 100 + 130*random.Float64()
		dx, dy := reach*math.Cos(heading), reach*math.Sin(heading)
		page.Mouse(chromedp.MousePressed, dx, dy, rig.LeftButtonHeld)
		for along := 0.875; along >= -1; along -= 0.125 {
			time.Sleep(16 * time.Millisecond)
			page.DragStep(along*dx, along*dy)
		}
		time.Sleep(120 * time.Millisecond) // at rest, so that the map is not thrown
		page.Mouse(chromedp.MouseReleased, -dx, -dy, chromedp.ButtonLeft)
	}
	time.Sleep(time.Second)
}

const (
	pan = iota
	zoomIn
	zoomOut
	jump
)

// explore makes 60 moves with the odds, lengths and pauses of replay's workload of that name.
func explore(page *rig.Map, o rig.MapOptions) {
	percentAfter := [][]int{pan: {38, 35, 17, 10}, zoomIn: {57, 26, 7, 10}, zoomOut: {51, 13, 29, 7}, jump: {10, 55, 33, 2}}
	// The wheel turns by about a level in 300 ms.
	notchesPerLevel := map[string]float64{"leaflet": 1, "openlayers": 3.7, "maplibre": 6.6}[o.Library]
	notchGap := time.Duration(300/notchesPerLevel) * time.Millisecond

	random := rand.New(rand.NewPCG(1, 1))
	logNormal := func(median, sigma float64) float64 { return median * math.Exp(sigma*random.NormFloat64()) }
	width, height := float64(o.Width), float64(o.Height)
	move, level, heading := jump, int(munich.Zoom), 0.0
	for range 60 {
		time.Sleep(time.Duration(logNormal(2300, 0.88)) * time.Millisecond)
		move = drawIndex(random, percentAfter[move])
		switch move {
		case pan:
			turn := []float64{30 * random.Float64(), 30 + 150*random.Float64()}[drawIndex(random, []int{38, 62})]
			heading += math.Copysign(turn*math.Pi/180, random.NormFloat64())
			share := min(logNormal(0.15, 0.8), 0.9)
			page.Drag(share*width*math.Cos(heading), share*height*math.Sin(heading), time.Duration(400*math.Sqrt(share/0.15))*time.Millisecond)
		case zoomIn, zoomOut:
			levels := 1 + drawIndex(random, []int{65, 25, 10})
			if move == zoomOut {
				levels = -levels
			}
			levels = min(max(level+levels, 3), 18) - level
			level += levels
			x, y := 0.6*(random.Float64()-0.5), 0.6*(random.Float64()-0.5)
			page.Wheel(x*width, y*height, int(math.Round(float64(levels)*notchesPerLevel)), notchGap)
		case jump:
			level = 12 + random.IntN(3)
			page.JumpTo(rig.Camera{X: 0.47 + 0.09*random.Float64(), Y: 0.3 + 0.09*random.Float64(), Zoom: float64(level)})
		}
	}
}

// drawIndex returns each index with the chance, in percent, that is found there.
func drawIndex(random *rand.Rand, percents []int) int {
	i := 0
	for left := random.IntN(100); left >= percents[i]; i++ {
		left -= percents[i]
	}
	return i
}

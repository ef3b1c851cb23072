package prefetch

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"foretile/test/rig"
)

const gestures = 30

// BenchmarkBrowser drags and zooms real maps in Chromium, as one person on a fresh proxy.
// Nothing is cached, so every request would wait without prefetch.
func BenchmarkBrowser(b *testing.B) {
	pages := []struct {
		name   string
		serve  func(testing.TB, string) string
		script string
	}{
		{"leaflet", rig.LeafletPage, `L.tileLayer(%q).addTo(L.map('map').setView([48.1, 11.5], 12))`},
		{"openlayers", rig.OpenLayersPage, `new ol.Map({target: 'map', layers: [new ol.layer.Tile({source: new ol.source.XYZ({url: %q})})],
			view: new ol.View({center: ol.proj.fromLonLat([11.5, 48.1]), zoom: 12})})`},
	}
	for _, page := range pages {
		b.Run(page.name, func(b *testing.B) {
			proxy, origin := serve(b, "auto", 0.5, "")
			tab := rig.Browser(b)
			rig.Visit(tab, b, page.serve(b, fmt.Sprintf(page.script, proxy.URL+"/{z}/{x}/{y}.png")))
			explore(tab, b)
			stats := proxy.Stats()
			requests := stats.Requests.Total.Hit + stats.Requests.Total.Miss
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(requests), "requests")
			b.ReportMetric(100*float64(stats.Prefetch.Used)/float64(requests), "%waits-removed")
			b.ReportMetric(100*float64(stats.Prefetch.Late)/float64(requests), "%waits-shortened")
			b.ReportMetric(change(requests, uint64(origin.Count())), "%more-fetches")
		})
	}
}

// explore drags with a heading that mostly holds, and turns the wheel at every sixth gesture.
func explore(tab context.Context, b *testing.B) {
	random := rand.New(rand.NewPCG(1, 1))
	mouse := func(kind input.DispatchMouseEventType, x, y float64, options ...chromedp.MouseOption) {
		if err := chromedp.Do(tab, chromedp.MouseEvent(kind, 400+x, 300+y, options...)); err != nil {
			b.Fatal(err)
		}
	}
	held := func(p *input.DispatchMouseEventParams) {
		p.Button, p.Buttons, p.ClickCount = input.MouseButtonLeft, 1, 1
	}
	heading := 0.0
	for i := range gestures {
		time.Sleep(time.Second)
		if i%6 == 5 {
			turn := []float64{-100, -100, 100}[i/6%3]
			// Chromium wants both deltas, and a zero one is not sent.
			mouse(input.DispatchMouseEventTypeMouseWheel, 30, 20, func(p *input.DispatchMouseEventParams) { p.DeltaX, p.DeltaY = 0.001, turn })
			continue
		}
		if heading += 0.25 * random.NormFloat64(); random.IntN(8) == 0 {
			heading = 2 * math.Pi * random.Float64()
		}
		reach := 100 + 130*random.Float64()
		dx, dy := reach*math.Cos(heading), reach*math.Sin(heading)
		mouse(chromedp.MousePressed, dx, dy, held)
		for along := 0.875; along >= -1; along -= 0.125 {
			time.Sleep(16 * time.Millisecond)
			mouse(input.DispatchMouseEventTypeMouseMoved, along*dx, along*dy, held)
		}
		time.Sleep(120 * time.Millisecond) // at rest, so that the map is not thrown
		mouse(chromedp.MouseReleased, -dx, -dy, chromedp.ButtonLeft)
	}
	time.Sleep(time.Second)
}

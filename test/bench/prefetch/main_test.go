// Package prefetch measures prefetch through the real binary, in front of an origin that
// takes 150 ms. Each benchmark runs in real time, so run them once and on an idle machine:
//
//	go test ./test/bench/prefetch -bench . -benchtime 1x
package prefetch

import (
	"fmt"
	"testing"
	"time"

	"foretile/test/rig"
)

const originLatency = 150 * time.Millisecond

func TestMain(m *testing.M) {
	defer rig.RemoveBinary()
	m.Run()
}

// serve starts a fresh proxy and a slow origin of its own.
func serve(b *testing.B, model string, budget float64, moreConfig string) (*rig.Proxy, *rig.Origin) {
	return serveLayer(b, model, budget, 1, moreConfig)
}

// serveLayer is serve for a layer that may have metatiles. The caller then has the origin draw pictures.
func serveLayer(b *testing.B, model string, budget float64, metatile int, moreConfig string) (*rig.Proxy, *rig.Origin) {
	origin := rig.StartOrigin(b)
	origin.SetFault(rig.Delay(originLatency))
	layer := fmt.Sprintf("url: %q", origin.Template())
	if metatile > 1 {
		layer = fmt.Sprintf("url: %q, metatile: %d, gutter: 0", origin.PictureTemplate(), metatile)
	}
	config := fmt.Sprintf("prefetch: {model: %s, budget: %g}\nlayers: {default: {%s}}\n", model, budget, layer)
	return rig.Serve(b, config+moreConfig), origin
}

// change is how much larger after is than before, in percent.
func change[T int | uint64 | time.Duration](before, after T) float64 {
	return 100 * (float64(after)/float64(before) - 1)
}

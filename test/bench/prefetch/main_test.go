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
	origin := rig.StartOrigin(b)
	origin.SetFault(rig.Delay(originLatency))
	config := fmt.Sprintf("prefetch: {model: %s, budget: %g}\nlayers: {default: {url: %q}}\n", model, budget, origin.Template())
	return rig.Serve(b, config+moreConfig), origin
}

// change is how much larger after is than before, in percent.
func change[T int | uint64 | time.Duration](before, after T) float64 {
	return 100 * (float64(after)/float64(before) - 1)
}

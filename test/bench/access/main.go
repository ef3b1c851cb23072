// Access measures tokens and limits.per_client: what they add to a hit, whether a client far over its limit
// slows another, and the memory of a million addresses. docs/evaluation/access.md describes the method.
// It exits 1 if a target is missed. It needs Linux, wrk and h2load.
//
//	go run ./test/bench/access [cost] [flood] [addresses]
package main

import (
	"flag"
	"fmt"
	"slices"
	"testing"

	"foretile/test/rig"
)

const (
	hitTiles  = 2000
	tileBytes = 10 << 10
)

var rounds = flag.Int("rounds", 15, "rounds of each load")

func main() {
	flag.Parse()
	rig.Main(func(t testing.TB) {
		for _, part := range []struct {
			name string
			run  func(testing.TB)
		}{{"cost", measureCost}, {"flood", measureFlood}, {"addresses", measureAddresses}} {
			if flag.NArg() == 0 || slices.Contains(flag.Args(), part.name) {
				part.run(t)
			}
		}
	})
}

func tilePath(i int) string { return fmt.Sprintf("/streets/16/%d/%d.png", 2000+i/40, 1300+i%40) }

// quantile returns the value that a share of the values are below.
func quantile(values []float64, share float64) float64 {
	return slices.Sorted(slices.Values(values))[int(share*float64(len(values)))]
}

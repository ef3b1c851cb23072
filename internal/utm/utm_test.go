package utm

import (
	"math"
	"math/rand/v2"
	"testing"
)

// Package region checks Degrees against GDAL.
func TestMetresUndoesDegrees(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for code, northing := range map[int]float64{25832: 55e5, 32601: 0, 32760: 5e6, 2180: 5e5, 2193: 55e5} {
		zone, _ := ZoneOf(code)
		for range 200 {
			x, y := zone.FalseEasting+random.Float64()*2e6-1e6, northing+random.Float64()*2e6-1e6
			back, near := zone.Metres(zone.Degrees(Box{x, y, x, y}))
			if !near || math.Hypot(back.West-x, back.North-y) > 0.01 {
				t.Fatalf("EPSG:%d: %f %f came back as %+v", code, x, y, back)
			}
		}
	}
}

func TestMetresHoldsTheEdgeThatBulges(t *testing.T) {
	zone, _ := ZoneOf(25832)
	whole, _ := zone.Metres(Box{5, 47, 15, 55})
	onMeridian, _ := zone.Metres(Box{9, 47, 9, 47})
	if whole.South != onMeridian.South {
		t.Errorf("the box ends at %f, but its south edge reaches %f", whole.South, onMeridian.South)
	}
	if _, near := zone.Metres(world); near {
		t.Error("the whole world was projected")
	}
}

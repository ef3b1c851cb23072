package synthetic

import (
	"math"
	"math/rand/v2"
	"sort"
)

const (
	cityCount       = 50
	placeCount      = 2000
	placeZipfAlpha  = 1.0
	medianTileBytes = 15_000
)

// A signedTile is a tile's address, in signed numbers for the arithmetic of views.
type signedTile struct{ z, x, y int }

// A view is a map centre, in world units (0..1 on both axes), and a zoom level.
type view struct {
	x, y float64
	z    int
}

// tileWidth is the side of one tile at zoom z, in world units.
func tileWidth(z int) float64 { return math.Ldexp(1, -z) }

// moved returns v shifted by (dx, dy) tiles.
func (v view) moved(dx, dy float64) view {
	return view{v.x + dx*tileWidth(v.z), v.y + dy*tileWidth(v.z), v.z}
}

// world is what all clients share: the places, their popularity and the
// random number generator.
type world struct {
	*rand.Rand
	seed       uint64
	places     []view // most popular first
	popularity zipf
	lastClient int
}

func newWorld(seed uint64) *world {
	w := &world{Rand: rand.New(rand.NewPCG(seed, 0)), seed: seed, popularity: newZipf(placeCount, placeZipfAlpha)}
	cities := make([]view, cityCount)
	for i := range cities {
		cities[i] = view{w.uniform(0.47, 0.56), w.uniform(0.30, 0.39), 12} // roughly Europe
	}
	citySize := newZipf(cityCount, 1)
	for range placeCount {
		place := cities[citySize.draw(w.Rand)].moved(2*w.NormFloat64(), 2*w.NormFloat64())
		place.z = 12 + w.IntN(5)
		w.places = append(w.places, place)
	}
	return w
}

func (w *world) popularPlace() view { return w.places[w.popularity.draw(w.Rand)] }

func (w *world) shufflePopularity() {
	w.Shuffle(len(w.places), func(i, j int) { w.places[i], w.places[j] = w.places[j], w.places[i] })
}

func (w *world) newClient() int {
	w.lastClient++
	return w.lastClient
}

func (w *world) uniform(lo, hi float64) float64 { return lo + (hi-lo)*w.Float64() }

// choose returns an index into odds, which add up to 1.
func (w *world) choose(odds []float64) int {
	r := w.Float64()
	for i, chance := range odds {
		r -= chance
		if r < 0 {
			return i
		}
	}
	return 0
}

func (w *world) logNormal(median, sigma float64) float64 {
	return median * math.Exp(sigma*w.NormFloat64())
}

// tileBytes is log-normal, the same on every request for a tile, and
// independent of the tile's popularity.
func (w *world) tileBytes(t signedTile) int {
	r := rand.New(rand.NewPCG(w.seed, uint64(t.z)<<56|uint64(t.x)<<28|uint64(t.y)))
	return int(min(max(medianTileBytes*math.Exp(0.7*r.NormFloat64()), 100), 500_000))
}

// zipf holds the cumulative weights of a Zipf law. Unlike rand.Zipf it
// accepts an exponent of 1 or less.
type zipf []float64

func newZipf(n int, alpha float64) zipf {
	z := make(zipf, n)
	sum := 0.0
	for i := range z {
		sum += math.Pow(float64(i+1), -alpha)
		z[i] = sum
	}
	return z
}

// draw returns a rank; 0 is the most likely.
func (z zipf) draw(r *rand.Rand) int { return sort.SearchFloat64s(z, r.Float64()*z[len(z)-1]) }

package synthetic

import (
	"math"
	"slices"
	"testing"

	"foretile/cache/replay/internal/trace"
	"foretile/tile"
)

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	t.Logf("%s: %.3f", what, got)
	if math.IsNaN(got) || math.Abs(got-want) > tolerance {
		t.Errorf("%s is %.3f, want %.3f ± %.3f", what, got, want, tolerance)
	}
}

func percentile(values []float64, p int) float64 {
	return slices.Sorted(slices.Values(values))[len(values)*p/100]
}

// share is the part of values for which is holds.
func share[T any](values []T, is func(T) bool) float64 {
	count := 0
	for _, v := range values {
		if is(v) {
			count++
		}
	}
	return float64(count) / float64(len(values))
}

// byClient generates a workload and returns each client's requests.
func byClient(t *testing.T, workload string, requests int, pauses float64) map[uint64][]trace.Request {
	t.Helper()
	all, err := Generate(workload, 1, requests, pauses)
	if err != nil {
		t.Fatal(err)
	}
	clients := map[uint64][]trace.Request{}
	for r := range all {
		clients[r.Client] = append(clients[r.Client], r)
	}
	return clients
}

// gaps returns the seconds between one client's consecutive requests, where they are above from and at most to.
func gaps(clients map[uint64][]trace.Request, from, to float64) []float64 {
	var seconds []float64
	for _, requests := range clients {
		for i, r := range requests[1:] {
			if gap := float64(r.Time-requests[i].Time) / 1e9; gap > from && gap <= to {
				seconds = append(seconds, gap)
			}
		}
	}
	return seconds
}

func TestPausesBetweenBurstsAreAsMeasured(t *testing.T) {
	for workload, want := range map[string][3]float64{"explore": {1.2, 3.2, 10}, "explore-live": {1.2, 3.2, 10}, "trips": {8, 40, 138}} {
		t.Run(workload, func(t *testing.T) {
			pauses := gaps(byClient(t, workload, 300_000, 1), 0.5, math.Inf(1))
			near(t, "the 10th percentile", percentile(pauses, 10), want[0], 0.12*want[0])
			near(t, "the median", percentile(pauses, 50), want[1], 0.12*want[1])
			near(t, "the 90th percentile", percentile(pauses, 90), want[2], 0.12*want[2])
		})
	}
}

// An observedMove is what a move did to the map.
type observedMove struct {
	action action
	dx, dy float64 // as shares of the view before it
	levels int
}

func observeMoves(l library) []observedMove {
	e := &explorer{world: newWorld(1), libraries: []library{l}}
	e.move()
	var moves []observedMove
	for range 40_000 {
		before := e.webMap.camera
		m, _ := e.move()
		on, tiles := e.webMap, math.Exp2(before.zoom)
		moves = append(moves, observedMove{
			m.action, (on.camera.x - before.x) * tiles / on.width, (on.camera.y - before.y) * tiles / on.height,
			l.level(on.camera.zoom) - l.level(before.zoom),
		})
	}
	return moves
}

func TestMovesAreAsMeasured(t *testing.T) {
	names := [...]string{pan: "pan", zoomIn: "zoom in", zoomOut: "zoom out", jump: "jump"}
	percents := [4][4]float64{{38, 35, 17, 10}, {57, 26, 7, 10}, {51, 13, 29, 7}, {10, 55, 33, 2}}
	for name, l := range map[string]library{"idle": leafletWhenIdle, "leaflet": leaflet, "openlayers": openLayers, "maplibre": mapLibre} {
		t.Run(name, func(t *testing.T) {
			var after [4][]action
			var lengths, turns []float64
			var levels []int
			last, heading := jump, 0.0
			for _, m := range observeMoves(l) {
				after[last], last = append(after[last], m.action), m.action
				switch m.action {
				case pan:
					lengths = append(lengths, math.Hypot(m.dx, m.dy))
					turns = append(turns, math.Remainder(math.Atan2(m.dy, m.dx)-heading, 2*math.Pi))
					heading = math.Atan2(m.dy, m.dx)
				case zoomIn:
					levels = append(levels, m.levels)
				case zoomOut:
					levels = append(levels, -m.levels)
				}
			}
			for last, row := range percents {
				for next, want := range row {
					got := share(after[last], func(a action) bool { return a == action(next) })
					near(t, names[next]+" after "+names[last], got, want/100, 0.025)
				}
			}
			near(t, "the median pan", percentile(lengths, 50), 0.15, 0.005)
			near(t, "pans within 30° of the last", share(turns, func(a float64) bool { return math.Abs(a) < math.Pi/6 }), 0.38, 0.015)
			near(t, "zooms of one level", share(levels, func(n int) bool { return n == 1 }), 0.65, 0.015)
			near(t, "zooms of two", share(levels, func(n int) bool { return n == 2 }), 0.25, 0.015)
			near(t, "zooms of more", share(levels, func(n int) bool { return n > 2 }), 0.10, 0.015)
		})
	}
}

func TestAWheelZoomKeepsTheSpotUnderThePointer(t *testing.T) {
	const px, py = 1.5, -0.75
	for _, l := range []library{leaflet, openLayers, mapLibre} {
		for _, level := range []int{9, 11, 13, 15} {
			m := &webMap{library: l, camera: camera{0.5, 0.3, 12}}
			before := m.camera.moved(px, py)
			m.wheel(px, py, m.notchesFor(level-12))
			after := m.camera.moved(px, py)
			if math.Hypot(after.x-before.x, after.y-before.y) > 1e-12 || m.level(after.zoom) != level {
				t.Errorf("zooming to level %d moved the pointer from %v to %v", level, before, after)
			}
		}
	}
}

func TestLiveRequestsAreMostlyOneLevelFromAKnownTile(t *testing.T) {
	var first, belowKnown, nextToKnown float64
	for _, requests := range byClient(t, "explore-live", 200_000, 1) {
		has, hasChild := map[tile.Coord]bool{}, map[tile.Coord]bool{}
		for _, r := range requests {
			c := r.Key.Coord
			if has[c] {
				continue
			}
			parent := tile.Coord{Z: c.Z - 1, X: c.X / 2, Y: c.Y / 2}
			first++
			if has[parent] {
				belowKnown++
			}
			if has[parent] || hasChild[c] {
				nextToKnown++
			}
			has[c], hasChild[parent] = true, true
		}
	}
	// Nothing is fitted to this figure: it follows from the moves and the libraries.
	near(t, "first requests whose parent the client has", belowKnown/first, 0.64, 0.03)
	near(t, "first requests whose parent or child it has", nextToKnown/first, 0.64, 0.08)
}

// Clients take turns at the random numbers, so two paces give different requests with the same statistics.
func TestPausesScaleButBurstsDoNot(t *testing.T) {
	for _, workload := range []string{"browse", "drive", "explore-live"} {
		t.Run(workload, func(t *testing.T) {
			slow, slower := byClient(t, workload, 60_000, 10), byClient(t, workload, 60_000, 100)
			ratio := func(measure func(clients map[uint64][]trace.Request) float64) float64 {
				return measure(slower) / measure(slow)
			}
			near(t, "the ratio of median pauses", ratio(func(clients map[uint64][]trace.Request) float64 {
				return percentile(gaps(clients, 1, math.Inf(1)), 50)
			}), 10, 1)
			near(t, "the ratio of long gaps in a burst", ratio(func(clients map[uint64][]trace.Request) float64 {
				return percentile(gaps(clients, 0, 1), 97)
			}), 1, 0.2)
			near(t, "the ratio of times by which a hundred clients had started", ratio(func(clients map[uint64][]trace.Request) float64 {
				return float64(clients[100][0].Time)
			}), 10, 0.5)
		})
	}
}

func TestTripsShareFewerTilesThanDrive(t *testing.T) {
	distinct := func(workload string) int {
		tiles := map[tile.Key]bool{}
		for _, requests := range byClient(t, workload, 100_000, 1) {
			for _, r := range requests {
				tiles[r.Key] = true
			}
		}
		return len(tiles)
	}
	trips, drive := distinct("trips"), distinct("drive")
	t.Logf("distinct tiles: %d in trips, %d in drive", trips, drive)
	if trips <= drive {
		t.Error("trips must have more")
	}
}

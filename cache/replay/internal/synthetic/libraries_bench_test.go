package synthetic

import (
	"flag"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"testing"
	"time"

	"foretile/test/rig"
)

var recordIn = flag.String("record", "", "save the real requests of BenchmarkRealLibraries as traces in this `directory`")

const comparedGestures = 100

// A timedTile is a request, and the time to it from the start of its gesture.
type timedTile struct {
	tile signedTile
	atMS float64
}

// A playedGesture is what one move made the real library and the model ask for.
type playedGesture struct {
	action      action
	real, model []timedTile
}

// BenchmarkRealLibraries gives an explorer's gestures to each real library and to its model, and
// reports how well their requests agree. Run it on an idle machine, or add -slowdown 5:
//
//	go test ./cache/replay/internal/synthetic -run '^$' -bench RealLibraries -benchtime 1x
func BenchmarkRealLibraries(b *testing.B) {
	for _, name := range rig.MapLibraries {
		b.Run(name, func(b *testing.B) {
			played := playGestures(openRealMap(b, name, milliseconds(loadMS)), libraryNamed[name])
			b.ReportMetric(0, "ns/op")
			reportAgreement(b, played)
			if *recordIn != "" {
				record(b, filepath.Join(*recordIn, "browser-"+name+".csv"), played)
			}
		})
	}
}

// playGestures starts the model from the real map's camera and tiles each time, so that errors do not add up.
func playGestures(real *realMap, l library) []playedGesture {
	person, at := &explorer{world: newWorld(1)}, real.settle()
	var played []playedGesture
	play := func(act action, onModel func(*webMap) []frame, onReal func()) {
		g, model, earlier := playedGesture{action: act}, modelMap(l, at, 0), real.requests()
		model.cached = real.cached()
		atMS := 0.0
		for _, r := range model.load(onModel(model)) {
			atMS += r.gapMS
			g.model = append(g.model, timedTile{r.tile, atMS})
		}
		start := time.Now()
		onReal()
		at = real.settle()
		for _, r := range real.requests()[len(earlier):] {
			g.real = append(g.real, timedTile{r.tile, 1000 * r.at.Sub(start).Seconds() / float64(*slowdown)})
		}
		played = append(played, g)
	}
	for len(played) < comparedGestures {
		place, moves := person.planStay()
		play(jump, func(m *webMap) []frame { return m.jumpTo(place) }, func() { real.jumpTo(place) })
		for _, mv := range moves {
			x, y := mv.x*studyWidth*tilePixels, mv.y*studyHeight*tilePixels
			play(mv.action, func(m *webMap) []frame { return m.perform(mv) }, func() {
				if mv.action == pan {
					real.Drag(x, y, milliseconds(mv.dragMS))
				} else {
					real.Wheel(x, y, modelMap(l, at, 0).notchesFor(mv.levels), milliseconds(l.notchGapMS))
				}
			})
		}
	}
	return played
}

func reportAgreement(b *testing.B, played []playedGesture) {
	var real, model int
	var errorsMS []float64
	var inOrder []bool // for each pair of tiles that both asked for in one gesture
	for _, g := range played {
		real, model = real+len(g.real), model+len(g.model)
		rankInModel := map[signedTile]int{}
		for i, r := range g.model {
			rankInModel[r.tile] = i
		}
		var ranks []int
		for _, r := range g.real {
			rank, ok := rankInModel[r.tile]
			if !ok {
				continue
			}
			delete(rankInModel, r.tile)
			errorsMS = append(errorsMS, math.Abs(r.atMS-g.model[rank].atMS))
			for _, earlier := range ranks {
				inOrder = append(inOrder, earlier < rank)
			}
			ranks = append(ranks, rank)
		}
	}
	b.ReportMetric(float64(real), "requests")
	b.ReportMetric(100*float64(len(errorsMS))/float64(real), "%real-in-model")
	b.ReportMetric(100*float64(len(errorsMS))/float64(model), "%model-in-real")
	b.ReportMetric(100*share(inOrder, func(is bool) bool { return is }), "%pairs-in-order")
	b.ReportMetric(percentile(errorsMS, 50), "ms-apart-p50")
	b.ReportMetric(percentile(errorsMS, 90), "ms-apart-p90")
}

// record saves the real requests as a trace, with an explorer's pauses between the gestures.
func record(b *testing.B, path string, played []playedGesture) {
	w, csv := newWorld(1), []byte("time_ms,client,layer,z,x,y,bytes\n")
	nowMS := 0.0
	for _, g := range played {
		startMS := nowMS
		for _, r := range g.real {
			nowMS = startMS + r.atMS
			csv = fmt.Appendf(csv, "%.0f,1,%s,%d,%d,%d,%d\n", nowMS, layer, r.tile.z, r.tile.x, r.tile.y, w.tileBytes(r.tile))
		}
		nowMS += w.logNormal(medianPauseMS, pauseSigma)
	}
	if err := os.WriteFile(path, csv, 0o600); err != nil {
		b.Fatal(err)
	}
}

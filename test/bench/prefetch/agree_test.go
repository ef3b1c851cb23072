package prefetch

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"foretile/cache/replay/sim"
	"foretile/cache/replay/synthetic"
	"foretile/cache/replay/trace"
	"foretile/test/rig"
)

const (
	agreeRequests = 30_000
	agreeSize     = 64 << 20
	agreeSlots    = 256
	// agreeTileBytes is one size for all, since a trace has none for a tile that nobody asked for.
	agreeTileBytes = 16 << 10
)

// BenchmarkAgreement plays one trace through replay's engine and, in real time, through the server.
func BenchmarkAgreement(b *testing.B) {
	requests, err := synthetic.Generate("browse", 1, agreeRequests)
	if err != nil {
		b.Fatal(err)
	}
	rows := slices.Collect(requests)
	for _, model := range []string{"none", "auto"} {
		b.Run(model, func(b *testing.B) {
			replayed := replay(b, rows, model)
			hits, fetches := live(b, rows, model)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(100*replayed.HitRatio(), "%hits-replay")
			b.ReportMetric(100*float64(hits)/float64(len(rows)), "%hits-live")
			b.ReportMetric(float64(replayed.OriginFetches), "fetches-replay")
			b.ReportMetric(float64(fetches), "fetches-live")
		})
	}
}

func replay(b *testing.B, rows []trace.Request, model string) sim.Result {
	engine, err := sim.New(sim.Options{Policy: "stat", Size: agreeSize, Prefetch: model, Budget: 0.5, OriginLatency: originLatency, OriginRequests: agreeSlots})
	if err != nil {
		b.Fatal(err)
	}
	for _, r := range rows {
		r.Bytes = agreeTileBytes
		engine.Request(r)
	}
	return engine.Finish()
}

func live(b *testing.B, rows []trace.Request, model string) (hits int64, fetches int) {
	proxy, origin := serve(b, model, 0.5, fmt.Sprintf("upstream: {max_requests: %d}\ncache: {memory: {size: %d}}\n", agreeSlots, agreeSize))
	defer proxy.Stop()
	body := rig.PNG("any tile", agreeTileBytes)
	origin.SetFault(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		time.Sleep(originLatency)
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		_, _ = w.Write(body)
	})
	var counted atomic.Int64
	var group sync.WaitGroup
	open := make(chan struct{}, 4*agreeSlots)
	began := time.Now()
	for _, r := range rows {
		time.Sleep(time.Duration(r.Time-rows[0].Time) - time.Since(began))
		open <- struct{}{}
		group.Go(func() {
			defer func() { <-open }()
			answer, err := rig.Fetch(fmt.Sprintf("%s/%v.png", proxy.URL, r.Key.Coord), "User-Agent", fmt.Sprint("client ", r.Client))
			if err != nil || answer.Status != http.StatusOK {
				b.Errorf("%v gave %d, %v", r.Key.Coord, answer.Status, err)
			} else if answer.Cache() == "HIT" {
				counted.Add(1)
			}
		})
	}
	group.Wait()
	b.Logf("%+v", proxy.Stats().Prefetch)
	return counted.Load(), origin.Count()
}

package prefetch

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"foretile/cache/replay"
	"foretile/test/rig"
	"foretile/tile"
)

const (
	agreeRequests = 30_000
	agreeSize     = 64 << 20
	agreeSlots    = 256
	// agreeTileBytes is one size for all, since a trace has none for a tile that nobody asked for.
	agreeTileBytes = 16 << 10
)

// An agreement is one trace, and one kind of origin to play it against.
type agreement struct {
	rows                []replay.Request
	metatile, tileBytes int
	size                int
}

// BenchmarkAgreement plays one trace through replay's engine and, in real time, through the server.
func BenchmarkAgreement(b *testing.B) {
	agreement{browse(b, agreeRequests, 1), 1, agreeTileBytes, agreeSize}.compare(b)
}

// BenchmarkMetatileAgreement does so for blocks of 4 × 4 tiles. Its clients are slower, to leave time for cutting the pictures.
func BenchmarkMetatileAgreement(b *testing.B) {
	proxy, origin := serveLayer(b, "none", 0, 4, "")
	origin.SetFault(rig.DrawPictures(agreeTileBytes))
	tileBytes := len(proxy.Get("/9/9/9.png").Body)
	proxy.Stop()
	agreement{browse(b, agreeRequests/2, 4), 4, tileBytes, 4 * agreeSize}.compare(b)
}

func browse(b *testing.B, requests int, pauses float64) (rows []replay.Request) {
	trace, err := replay.Synthetic("browse", 1, requests, pauses)
	if err != nil {
		b.Fatal(err)
	}
	if err := trace.Each(func(r replay.Request) { rows = append(rows, r) }); err != nil {
		b.Fatal(err)
	}
	return rows
}

func (a agreement) compare(b *testing.B) {
	for _, model := range []string{"none", "auto"} {
		b.Run(model, func(b *testing.B) {
			replayed := a.simulate(b, model)
			hits, fetches := a.live(b, model)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(100*replayed.HitRatio, "%hits-replay")
			b.ReportMetric(100*float64(hits)/float64(len(a.rows)), "%hits-live")
			b.ReportMetric(float64(replayed.OriginFetches), "fetches-replay")
			b.ReportMetric(float64(fetches), "fetches-live")
		})
	}
}

type simulated struct {
	SizeBytes     int64   `json:"size_bytes"`
	HitRatio      float64 `json:"hit_ratio"`
	OriginFetches uint64  `json:"origin_fetches"`
}

func (a agreement) simulate(b *testing.B, model string) simulated {
	csv, distinct := []byte("time_ms,client,layer,z,x,y,bytes\n"), map[tile.Key]bool{}
	for _, r := range a.rows {
		csv = fmt.Appendf(csv, "%d,%d,base,%d,%d,%d,%d\n", r.Time/1e6, r.Client, r.Key.Z, r.Key.X, r.Key.Y, a.tileBytes)
		distinct[r.Key] = true
	}
	path := filepath.Join(b.TempDir(), "trace.csv")
	if err := os.WriteFile(path, csv, 0o600); err != nil {
		b.Fatal(err)
	}
	trace, err := replay.Open(path)
	if err != nil {
		b.Fatal(err)
	}
	defer trace.Close()
	// As a percent, all of the size goes to tile bodies. The half byte keeps it from being rounded down.
	size := fmt.Sprint(100*(float64(a.size)+0.5)/float64(len(distinct)*a.tileBytes), "%")
	var output bytes.Buffer
	err = trace.Compare(replay.Options{
		Sizes: []string{size}, Policies: []string{"stat"}, Models: []string{model}, Budgets: []string{"0.5"},
		OriginLatency: originLatency.String(), OriginRequests: agreeSlots, Metatiles: []string{strconv.Itoa(a.metatile)},
	}, replay.Output{Results: &output, JSON: true})
	var runs []simulated
	if err != nil || json.Unmarshal(output.Bytes(), &runs) != nil || runs[0].SizeBytes != int64(a.size) {
		b.Fatalf("%v: %s", err, &output)
	}
	return runs[0]
}

func (a agreement) live(b *testing.B, model string) (hits int64, fetches int) {
	proxy, origin := serveLayer(b, model, 0.5, a.metatile, fmt.Sprintf("upstream: {max_requests: %d}\ncache: {memory: {size: %d}}\n", agreeSlots, a.size))
	defer proxy.Stop()
	body, draw := rig.PNG("any tile", agreeTileBytes), rig.DrawPictures(agreeTileBytes)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		time.Sleep(originLatency)
		if a.metatile > 1 {
			draw(w, r, healthy)
			return
		}
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		_, _ = w.Write(body)
	})
	var counted atomic.Int64
	var group sync.WaitGroup
	open := make(chan struct{}, 4*agreeSlots)
	began := time.Now()
	for _, r := range a.rows {
		time.Sleep(time.Duration(r.Time-a.rows[0].Time) - time.Since(began))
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

package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"foretile/cache"
	"foretile/test/rig"
)

// purgeTimings reports the median and the slowest of a benchmark's purges.
func purgeTimings(b *testing.B, purge func()) {
	var took []time.Duration
	for b.Loop() {
		began := time.Now()
		purge()
		took = append(took, time.Since(began))
	}
	reportTimings(b, took)
}

func reportTimings(b *testing.B, took []time.Duration) {
	slices.Sort(took)
	b.ReportMetric(took[len(took)/2].Seconds()*1000, "median-ms")
	b.ReportMetric(took[len(took)-1].Seconds()*1000, "max-ms")
	b.ReportMetric(0, "ns/op")
}

// BenchmarkPurge times purges of a proxy with a disk and a Redis node, up to their
// acknowledgement, and until a second proxy has the rule.
func BenchmarkPurge(b *testing.B) {
	origin, redis := rig.StartOrigin(b), rig.StartRedis(b)
	p := rig.Serve(b, purgeConfig(origin), "--redis", redis.URL, "--disk", b.TempDir())
	other := rig.Serve(b, purgeConfig(origin), "--redis", redis.URL)
	random := rand.New(rand.NewPCG(1, 2))
	box := func(b *testing.B) (version int64) {
		west, south := 5+10*random.Float64(), 47+8*random.Float64()
		body := fmt.Sprintf(`{"layer": "streets", "bbox": [%f, %f, %f, %f]}`, west, south, west+0.05, south+0.05)
		status, answer := purgeCall[cache.PurgeAnswer](b, p, "POST", "/api/purge", body)
		if status != http.StatusOK {
			b.Fatalf("%d %+v", status, answer)
		}
		return answer.Version
	}
	boxes := func(b *testing.B) { purgeTimings(b, func() { box(b) }) }
	b.Run("box/empty", boxes)

	_, job := purgeCall[cache.SeedJob](b, p, "POST", "/api/seed", `{"layer": "streets", "zoom": "0-8", "concurrency": 16}`)
	for ; job.State.Active(); time.Sleep(100 * time.Millisecond) {
		_, job = purgeCall[cache.SeedJob](b, p, "GET", "/api/seed/"+job.ID, "")
	}
	if job.Fetched != 87381 {
		b.Fatalf("%+v", job)
	}
	b.Run("box/87381-tiles", boxes)
	for p.Stats().Purge.Rules < 10_000 {
		for range 100 {
			box(b)
		}
	}
	b.Run("box/87381-tiles-10000-rules", boxes)

	b.Run("second-proxy-follows", func(b *testing.B) {
		purgeTimings(b, func() {
			for version := fmt.Sprint(box(b)); !strings.Contains(string(rig.Get(b, other.URL+"/streets/changes").Body), version); {
				time.Sleep(time.Millisecond)
			}
		})
	})

	var list strings.Builder
	for range 100_000 { // scattered, so that none merge
		fmt.Fprintf(&list, "18/%d/%d\n", random.IntN(1<<18), random.IntN(1<<18))
	}
	path := filepath.Join(b.TempDir(), "expired.list")
	if err := os.WriteFile(path, []byte(list.String()), 0o600); err != nil {
		b.Fatal(err)
	}
	b.Run("command/100000-tile-list", func(b *testing.B) {
		purgeTimings(b, func() {
			if result := rig.Run(b, "purge", "--admin", p.Admin, "--layer", "streets", "--tiles", path); result.Code != 0 {
				b.Fatalf("%+v", result)
			}
		})
	})
}

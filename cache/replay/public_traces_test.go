package replay_test

import (
	"bytes"
	"encoding/json"
	"testing"

	"foretile/cache/replay"
	"foretile/test/rig"
)

func TestStatKeepsItsHitRatiosOnThePublicTraces(t *testing.T) {
	const tolerance = 0.3
	sizes := []string{"1%", "5%", "10%", "40%"}
	for name, documented := range map[string][]float64{
		"general-web07": {34.4, 46.7, 51.8, 63.0},
		"general-web12": {31.8, 58.4, 66.6, 78.4},
		"osm-top50k":    {25.0, 41.7, 50.4, 71.2},
	} {
		t.Run(name, func(t *testing.T) {
			trace, err := replay.Open(rig.Shared(t, "traces/"+name+".csv.gz"))
			if err != nil {
				t.Fatal(err)
			}
			defer trace.Close()
			var out bytes.Buffer
			err = trace.Compare(replay.Options{
				Sizes: sizes, Policies: []string{"stat"}, Models: []string{"none"}, Budgets: []string{"0"},
				OriginLatency: "150ms", OriginRequests: 256,
			}, replay.Output{Results: &out, JSON: true})
			if err != nil {
				t.Fatal(err)
			}
			var runs []struct {
				HitRatio float64 `json:"hit_ratio"`
			}
			if err := json.Unmarshal(out.Bytes(), &runs); err != nil || len(runs) != len(sizes) {
				t.Fatalf("%d runs, error %v", len(runs), err)
			}
			for i, run := range runs {
				if got := 100 * run.HitRatio; got < documented[i]-tolerance {
					t.Errorf("at %s stat hits %.1f%%, and docs/evaluation/eviction.md says %.1f%%", sizes[i], got, documented[i])
				}
			}
		})
	}
}

package sim

import (
	"slices"
	"testing"
	"time"

	"foretile/cache/internal/placement"
	"foretile/cache/replay/internal/synthetic"
	"foretile/cache/replay/internal/trace"
	"foretile/tile"
)

func nodesTrace(t testing.TB, workload string, length int) []trace.Request {
	requests, err := synthetic.Generate(workload, 1, length, 1)
	if err != nil {
		t.Fatal(err)
	}
	return slices.Collect(requests)
}

func TestRSSDBeatsPlainPlacementAndBlocks(t *testing.T) {
	t.Parallel()
	requests, profile := nodesTrace(t, "browse", 100_000), &Profile{}
	for _, r := range requests {
		profile.Add(r)
	}
	run := func(placement string) NodesResult {
		o := NodesOptions{Placement: placement, Budget: 0.05, Interval: 20 * time.Second, Profile: profile}
		for _, percent := range []int64{2, 3, 5, 6, 10, 14} {
			o.Capacities = append(o.Capacities, profile.DistinctBytes*percent/100)
		}
		engine := NewNodes(o)
		for _, r := range requests {
			engine.Request(r)
		}
		result := engine.Finish()
		t.Logf("%+v", result)
		return result
	}
	plain, blocks, rssd := run(Plain), run(Blocks), run(RSSD)
	for claim, holds := range map[string]bool{
		"plain placement asks two homes for each tile": plain.HotViewRoundTrips == 2*plain.HotViewTiles && plain.HotViews > 100,
		"the busiest node is within 1.2 of its share":  rssd.BusiestLoad <= min(1.2, blocks.BusiestLoad),
		"a hot view takes half the round trips":        rssd.HotViewRoundTrips <= min(plain.HotViewRoundTrips, blocks.HotViewRoundTrips)/2,
		"the hottest tiles outlive any node":           rssd.HottestAfterLoss >= 0.95 && max(plain.HottestAfterLoss, blocks.HottestAfterLoss) < 0.75,
		"the hit ratio falls by under a point":         rssd.HitRatio > plain.HitRatio-0.01,
		"copies stay within the budget":                rssd.CopyShare <= 0.05,
	} {
		if !holds {
			t.Errorf("not so: %s", claim)
		}
	}
}

// BenchmarkPlan takes in 676,000 accesses and plans for six unequal nodes that hold every tile.
func BenchmarkPlan(b *testing.B) {
	for _, workload := range []string{"browse", "drive", "zipf"} {
		b.Run(workload, func(b *testing.B) {
			requests := nodesTrace(b, workload, 676_000)
			sizes := map[tile.Key]int64{}
			for _, r := range requests {
				sizes[r.Key] = int64(r.Bytes)
			}
			s := placement.Situation{Up: alwaysUp, Budget: 0.1, Stored: int64(len(sizes))}
			for i, gib := range []int64{1, 1, 2, 2, 4, 6} {
				s.Nodes = append(s.Nodes, placement.Node{Name: string(rune('a' + i)), Capacity: gib << 30})
			}
			ring := placement.NewRing(s.Nodes)
			s.Survey = func(keys []tile.Key) (found [][]placement.Holding) {
				for _, key := range keys {
					found = append(found, []placement.Holding{{Node: ring.Homes(key.Hash(), alwaysUp)[0], Bytes: sizes[key]}})
				}
				return found
			}
			b.ReportAllocs()
			for b.Loop() {
				history := placement.NewHistory()
				for _, r := range requests {
					history.Observe(placement.Access{Key: r.Key, Client: r.Client, Time: r.Time})
				}
				history.EndPeriod()
				plan, work := history.Plan(s)
				b.ReportMetric(float64(len(plan.Record(s.Nodes, 0))), "plan-bytes")
				b.ReportMetric(float64(len(work.Moves)), "copies")
			}
		})
	}
}

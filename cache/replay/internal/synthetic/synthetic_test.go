package synthetic

import (
	"crypto/sha256"
	"fmt"
	"runtime"
	"slices"
	"testing"

	"foretile/cache/replay/internal/trace"
	"foretile/tile"
)

func collect(t *testing.T, workload string, seed uint64) []trace.Request {
	t.Helper()
	requests, err := Generate(workload, seed, 20_000, 1)
	if err != nil {
		t.Fatal(err)
	}
	return slices.Collect(requests)
}

func TestTracesAreRepeatableAndWellFormed(t *testing.T) {
	for _, workload := range Workloads() {
		t.Run(workload, func(t *testing.T) {
			rows := collect(t, workload, 1)
			if len(rows) != 20_000 || !slices.Equal(rows, collect(t, workload, 1)) || slices.Equal(rows, collect(t, workload, 2)) {
				t.Fatal("the trace must have the length asked for, and depend on the seed alone")
			}
			sizes := map[tile.Key]uint32{}
			for i, r := range rows {
				if i > 0 && r.Time < rows[i-1].Time {
					t.Fatalf("row %d: time runs backwards", i)
				}
				if max(r.Key.X, r.Key.Y) >= 1<<r.Key.Z {
					t.Fatalf("row %d: %v is off the map", i, r.Key.Coord)
				}
				if known, ok := sizes[r.Key]; ok && known != r.Bytes {
					t.Fatalf("row %d: the size was %d before", i, known)
				}
				sizes[r.Key] = r.Bytes
			}
		})
	}
}

// Published figures name a workload and a seed, so their rows must never change.
func TestRowsAreFixed(t *testing.T) {
	if runtime.GOARCH != "amd64" {
		t.Skip("floating point rounds differently on other architectures")
	}
	for workload, want := range map[string]string{
		"browse": "942466f36927fe4b", "shift": "03ecb6a65371ce00", "scan": "c2cad9fdf108b0c6",
		"drive": "aca973c8a6c5c319", "zipf": "3de6b26880f217bd", "tour": "c96063899ebee372",
		"explore": "f0ac3ef604340645", "explore-live": "2182459ec3543e3f", "trips": "eb850eb92d465fb9",
	} {
		csv := []byte("time_ms,client,layer,z,x,y,bytes\n")
		for _, r := range collect(t, workload, 7) {
			csv = fmt.Appendf(csv, "%d,%d,%s,%d,%d,%d,%d\n", r.Time/1e6, r.Client, layer, r.Key.Z, r.Key.X, r.Key.Y, r.Bytes)
		}
		if got := fmt.Sprintf("%x", sha256.Sum256(csv))[:16]; got != want {
			t.Errorf("%s: SHA-256 starts %s, want %s", workload, got, want)
		}
	}
}

func TestAnUnknownWorkloadIsRefused(t *testing.T) {
	if _, err := Generate("fly", 1, 1, 1); err == nil {
		t.Error("an unknown workload was accepted")
	}
}

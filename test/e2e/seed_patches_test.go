package e2e

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

// seedBreak makes the origin apply a fault to some tiles.
func seedBreak(origin *rig.Origin, fault rig.Fault, bad func(tile.Coord) bool) {
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		var at tile.Coord
		if _, err := fmt.Sscanf(r.URL.Path, "/%d/%d/%d.png", &at.Z, &at.X, &at.Y); err == nil && bad(at) {
			fault(w, r, healthy)
			return
		}
		healthy(w, r)
	})
}

func TestSeedGetsPastBadPatches(t *testing.T) {
	t.Parallel()
	patch := func(x, y uint32) func(tile.Coord) bool {
		return func(at tile.Coord) bool { return at.X/8 == x && at.Y/8 == y }
	}
	for name, c := range map[string]struct {
		bad                 func(tile.Coord) bool
		status, concurrency int
		failed              uint64
	}{
		"one":              {patch(1, 0), 500, 4, 64},
		"at the start":     {patch(0, 0), 500, 4, 64},
		"at the end":       {patch(3, 3), 500, 1, 64},
		"forbidden":        {patch(0, 0), 403, 4, 64},
		"held back":        {patch(2, 1), 500, 64, 64},
		"more than listed": {func(at tile.Coord) bool { return at.X/8 == at.Y/8 }, 500, 4, 256},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			origin := rig.StartOrigin(t)
			seedBreak(origin, rig.FailWith(c.status), c.bad)
			p := seedServe(t, origin, seedDisk(t.TempDir(), "64MiB"))
			flags := []string{"--zoom", "5", "--concurrency", strconv.Itoa(c.concurrency)}
			for range 2 {
				seedWant(t, p, 1, fmt.Sprintf("%d of 1024 tiles failed", c.failed), flags...)
				job := seedLastJob(t, p)
				if stored := p.Tier("disk").Tiles; uint64(stored) != 1024-c.failed || uint64(len(job.Failures)) != min(c.failed, 100) {
					t.Fatalf("%d tiles are stored, and %d listed", stored, len(job.Failures))
				}
				for _, failure := range job.Failures {
					if !strings.HasPrefix(failure.Error, fmt.Sprint("the origin answered ", c.status)) {
						t.Fatalf("%+v", failure)
					}
				}
				flags = []string{"--resume", job.ID}
			}
			origin.SetFault(nil)
			seedWant(t, p, 0, "1024 of 1024", flags...)
			if stored := p.Tier("disk").Tiles; stored != 1024 {
				t.Errorf("%d tiles are stored", stored)
			}
		})
	}
}

func TestSeedGetsPastLevelsThatTheOriginLacks(t *testing.T) {
	t.Parallel()
	for zoom, says := range map[string]string{
		"0-4": "272 fetched (272 KiB), 0 already fresh, 69 failed",
		"2-3": "16 fetched (16 KiB), 0 already fresh, 64 failed",
	} {
		t.Run(zoom, func(t *testing.T) {
			t.Parallel()
			origin := rig.StartOrigin(t)
			seedBreak(origin, rig.FailWith(http.StatusInternalServerError), func(at tile.Coord) bool { return at.Z < 2 || at.Z == 3 })
			seedWant(t, seedServe(t, origin, ""), 1, says, "--zoom", zoom)
		})
	}
}

func TestSeedWaitsForAnOriginThatFailsForAWhile(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	seedBreak(origin, rig.FailWith(http.StatusBadGateway), func(tile.Coord) bool { return origin.Count() > 100 })
	p := seedServe(t, origin, "")
	id := seedDetached(t, p, "--zoom", "5", "--concurrency", "16")
	rig.Eventually(t, "fetches to be held back", func() bool { return p.Stats().Origins[0].Rejected > 0 })
	origin.SetFault(nil)
	if job := seedAwait(t, p, id, seedEnded); job.Done != 1024 || job.Failed > 16 {
		t.Errorf("%+v", job)
	}
}

func TestSeedStopsAtADeadOrigin(t *testing.T) {
	t.Parallel()
	for cause, fault := range map[string]rig.Fault{
		"answered 500":           rig.FailWith(http.StatusInternalServerError),
		"answered 403":           rig.FailWith(http.StatusForbidden),
		"closed the connection":  rig.HangUp,
		"refused the connection": nil,
		"no-store": func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
			w.Header().Set("Cache-Control", "no-store")
			healthy(w, r)
		},
	} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			origin := rig.StartOrigin(t)
			origin.SetFault(fault)
			if fault == nil {
				origin.URL = "http://" + rig.FreeAddress(t)
			}
			p := seedServe(t, origin, "")
			seedWant(t, p, 1, cause, "--zoom", "14-18")
			if job := seedLastJob(t, p); job.Failed > 12 || origin.Count() > 100 {
				t.Errorf("%d fetches for %+v", origin.Count(), job)
			}
		})
	}
}

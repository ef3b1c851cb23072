package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"foretile/cache"
	"foretile/test/rig"
)

func seedAwait(t *testing.T, p *rig.Proxy, id string, reached func(cache.SeedJob) bool) (job cache.SeedJob) {
	t.Helper()
	rig.Eventually(t, "job "+id, func() bool {
		_, job = purgeCall[cache.SeedJob](t, p, "GET", "/api/seed/"+id, "")
		return reached(job)
	})
	return job
}

func seedEnded(job cache.SeedJob) bool { return !job.State.Active() }

func seedDetached(t *testing.T, p *rig.Proxy, flags ...string) (id string) {
	t.Helper()
	result := purgeVerb(t, p, "seed", append(flags, "--detach")...)
	if result.Code != 0 {
		t.Fatalf("%+v", result)
	}
	return strings.TrimSpace(result.Stdout)
}

// seedHoldLevel makes the origin keep requests for a level waiting.
func seedHoldLevel(origin *rig.Origin, z int) {
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if strings.HasPrefix(r.URL.Path, fmt.Sprintf("/%d/", z)) {
			<-r.Context().Done()
			return
		}
		healthy(w, r)
	})
}

func TestSeedCountsFetchesAndSkips(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	p := rig.Serve(t, purgeConfig(origin), "--disk", t.TempDir())
	run := func(fetches int, says string, flags ...string) {
		t.Helper()
		origin.Forget()
		if result := purgeVerb(t, p, "seed", flags...); result.Code != 0 || !strings.Contains(result.Stdout, says) || origin.Count() != fetches {
			t.Errorf("%v made %d fetches, want %d and %q: %+v", flags, origin.Count(), fetches, says, result)
		}
	}
	run(0, "68719476736 tiles, about 1.3 PiB", "--zoom", "18", "--dry-run")
	run(21, "21 fetched (21 KiB), 0 already fresh", "--zoom", "0-2")
	run(0, "85 tiles, about 85 KiB", "--zoom", "0-3", "--dry-run")
	if got := p.Get("/streets/2/3/1.png").Cache(); got != "HIT" {
		t.Errorf("a seeded tile is a %s", got)
	}
	p.Stop()
	p.Start()
	run(0, "0 fetched (0 B), 21 already fresh", "--zoom", "0-2", "--rate", "0.01")
	purgeNow(t, p, "--bbox", purgeBerlin, "--soft")
	run(3, "18 already fresh", "--zoom", "0-2")
	run(2, "2 of 2 tiles", "--tiles", rig.TempFile(t, "area", "10/550/335\n12/1/2\n"))
	run(4, "4 of 4 tiles", "--bbox", "179,-1,-179,1", "--zoom", "5")
	run(0, "0 of 0 tiles", "--zoom", "19")
}

func TestSeedListsATileThatAlwaysFailsAndExits1(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if r.URL.Path == "/2/1/3.png" {
			w.WriteHeader(http.StatusInternalServerError)
			return
		}
		healthy(w, r)
	})
	p := rig.Serve(t, purgeConfig(origin))
	result := purgeVerb(t, p, "seed", "--zoom", "0-2")
	if result.Code != 1 || !strings.Contains(result.Stdout, "failed 2/1/3: the origin answered 500") || origin.Count() != 20+3 {
		t.Fatalf("%d fetches: %+v", origin.Count(), result)
	}
	origin.SetFault(nil)
	origin.Forget()
	_, list := purgeCall[struct{ Jobs []cache.SeedJob }](t, p, "GET", "/api/seed", "")
	if result := rig.Run(t, "seed", "--admin", p.Admin, "--resume", list.Jobs[0].ID); result.Code != 0 || origin.Count() != 1 {
		t.Errorf("resuming made %d fetches: %+v", origin.Count(), result)
	}
}

func TestSeedKeepsToItsRate(t *testing.T) {
	t.Parallel()
	p := rig.Serve(t, purgeConfig(rig.StartOrigin(t)))
	began := time.Now()
	result := purgeVerb(t, p, "seed", "--zoom", "0-2", "--rate", "20")
	if took := time.Since(began); result.Code != 0 || took < time.Second || !strings.Contains(result.Stderr, "100% 21/21") {
		t.Errorf("21 tiles at 20 a second took %v: %+v", took, result)
	}
}

func TestSeedGoesOnAfterAKill(t *testing.T) {
	t.Parallel()
	origin, dir := rig.StartOrigin(t), t.TempDir()
	p := rig.Serve(t, purgeConfig(origin), "--disk", dir)
	seedHoldLevel(origin, 3)
	id := seedDetached(t, p, "--zoom", "0-3")
	seedAwait(t, p, id, func(job cache.SeedJob) bool { return job.Done == 21 })
	purgeAwaitTiles(t, p, "disk", 21)
	p.Kill()
	origin.SetFault(nil)
	origin.Forget()
	p.Start()
	if job := seedAwait(t, p, id, seedEnded); job.State != cache.SeedDone || job.Done != 85 || origin.Count() != 64 {
		t.Errorf("%d fetches after the restart: %+v", origin.Count(), job)
	}
}

func TestSeedIsListedCancelledAndResumedAcrossARestart(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	p := rig.Serve(t, purgeConfig(origin), "--disk", t.TempDir())
	id := seedDetached(t, p, "--zoom", "18", "--rate", "50") // the world
	seedAwait(t, p, id, func(job cache.SeedJob) bool { return job.Done > 2 && job.TilesPerSecond > 0 && job.SecondsLeft > 1e6 })
	if result := rig.Run(t, "seed", "--admin", p.Admin, "--cancel", id); result.Code != 0 || !strings.Contains(result.Stdout, "cancelled") {
		t.Fatalf("%+v", result)
	}
	before := seedAwait(t, p, id, seedEnded)
	p.Kill()
	p.Start()
	if result := rig.Run(t, "seed", "--admin", p.Admin, "--list"); !strings.Contains(result.Stdout, id) || !strings.Contains(result.Stdout, "cancelled") {
		t.Errorf("%+v", result)
	}
	if status, job := purgeCall[cache.SeedJob](t, p, "POST", "/api/seed/"+id+"/resume", ""); status != http.StatusOK || job.Done != before.Done {
		t.Errorf("%d %+v", status, job)
	}
	seedAwait(t, p, id, func(job cache.SeedJob) bool { return job.Done > before.Done })
	if _, job := purgeCall[cache.SeedJob](t, p, "DELETE", "/api/seed/"+id, ""); job.State != cache.SeedCancelled {
		t.Errorf("%+v", job)
	}
}

func TestSeedAPIStatuses(t *testing.T) {
	t.Parallel()
	p := rig.Serve(t, purgeConfig(rig.StartOrigin(t)))
	status, job := purgeCall[cache.SeedJob](t, p, "POST", "/api/seed", `{"layer": "streets", "zoom": 0}`)
	if status != http.StatusCreated {
		t.Fatal(status)
	}
	seedAwait(t, p, job.ID, seedEnded)
	for call, want := range map[[3]string]int{
		{"POST", "/api/seed", `{"layer": "streets", "dry_run": true}`}:    200,
		{"POST", "/api/seed", `{"layer": "streets", "rate": -1}`}:         400,
		{"POST", "/api/seed", `{"layer": "streets", "concurrency": 999}`}: 400,
		{"GET", "/api/seed/nothing"}:                                      404,
		{"POST", "/api/seed/" + job.ID + "/cancel"}:                       409,
		{"POST", "/api/seed/" + job.ID + "/resume"}:                       409,
	} {
		if got, answer := purgeCall[any](t, p, call[0], call[1], call[2]); got != want {
			t.Errorf("%v: %d %v, want %d", call, got, answer, want)
		}
	}
}

func TestSeedLeavesTheOriginOpenToUsers(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	p := rig.Serve(t, purgeConfig(origin)+"upstream: {max_requests: 4}\n")
	seedHoldLevel(origin, 8)
	seedDetached(t, p, "--zoom", "8", "--concurrency", "64")
	rig.Eventually(t, "the job to take every slot that it can", func() bool { return p.Stats().Origins[0].Queued > 0 })
	purgeExpect(t, p, 0, purgeInside, purgeOutside)
}

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"foretile/cache"
	"foretile/test/rig"
)

func seedExpectRenders(t *testing.T, server *rig.GISServer, want int) {
	t.Helper()
	if drawn := gisDrawn(server); len(drawn) != want {
		t.Errorf("%d renders, want %d: %q", len(drawn), want, drawn)
	}
	server.Forget()
}

func TestSeedRendersEachMetatileOnce(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string][]string{"memory": nil, "disk": {"--disk", t.TempDir()}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := rig.StartMapServer(t)
			p := dropinServe(t, server.Base, "", flags...)
			run := func(renders int, says string, flags ...string) rig.Result {
				t.Helper()
				result := seedMust(t, p, says, append(flags, "--layer", "islands")...)
				seedExpectRenders(t, server, renders)
				return result
			}
			run(0, "already cached: 0 tiles (0%); 7 renders left\n", "--zoom", "0-3", "--dry-run")
			if result := run(2, "2 of 2 tiles; 2 fetched", "--bbox", "-10,10,10,20", "--zoom", "3"); !strings.Contains(result.Stderr, "2/2, 2 renders") {
				t.Errorf("the progress bar has no renders: %+v", result)
			}
			run(0, "already cached: 32 tiles (37%); 5 renders left\n", "--zoom", "0-3", "--dry-run")
			run(5, "in 5 renders, 32 already fresh", "--zoom", "0-3")
			purgeLayer(t, p, "islands", "--bbox", "100,50,101,51", "--zoom", "3")
			run(0, "already cached: 84 tiles (98%); 1 render left\n", "--zoom", "0-3", "--dry-run")
			run(1, "in 1 render, 84 already fresh", "--zoom", "0-3", "--rate", "0.01")
			run(0, "renders left (estimated from a sample of", "--zoom", "0-18", "--dry-run")
			seedExpectHits(t, p, []string{"/islands/3/6/2.png", "/islands/3/0/7.png", "/islands/0/0/0.png"})
		})
	}
}

func TestTwoProxiesThatSeedOneAreaShareItsRenders(t *testing.T) {
	t.Parallel()
	server, redis := rig.StartMapServer(t), rig.StartRedis(t)
	config := fmt.Sprintf("cache: {redis: {nodes: [%q], timeout: 10s}}", redis.Addr)
	proxies := map[*rig.Proxy]string{dropinServe(t, server.Base, config): "", dropinServe(t, server.Base, config): ""}
	for p := range proxies {
		_, job := purgeCall[cache.SeedJob](t, p, "POST", "/api/seed", `{"layer": "islands", "zoom": "2-3"}`)
		proxies[p] = job.ID
	}
	var renders uint64
	for p, id := range proxies {
		job := seedAwait(t, p, id, seedEnded)
		if renders += job.Renders; job.State != cache.SeedDone || job.Done != 80 {
			t.Errorf("%+v", job)
		}
	}
	if seedExpectRenders(t, server, 5); renders != 5 {
		t.Errorf("the jobs counted %d renders", renders)
	}
}

func TestUpgradeGoesOnWithASeedJobInMetatiles(t *testing.T) {
	t.Parallel()
	server := rig.StartMapServer(t)
	p := rig.Release(t).Serve(t, dropinConfig(server.Base, ""), "--disk", t.TempDir())
	dropinAwaitLog(t, p, "layers discovered")
	seedMust(t, p, "1 fetched", "--layer", "islands", "--zoom", "0")
	// At this rate it fetches one tile after skipping level 0, and then waits.
	_, job := purgeCall[cache.SeedJob](t, p, "POST", "/api/seed", `{"layer": "islands", "zoom": "0-2", "concurrency": 1, "rate": 0.001}`)
	seedAwait(t, p, job.ID, func(job cache.SeedJob) bool { return job.Done == 2 })
	_, done := purgeCall[cache.SeedJob](t, p, "POST", "/api/seed", `{"layer": "islands", "zoom": "2"}`)
	seedAwait(t, p, done.ID, seedEnded)
	p.Stop()

	server.Forget()
	p.Build = rig.Current(t)
	p.Start()
	job = seedAwait(t, p, job.ID, seedEnded)
	if job.State != cache.SeedDone || job.BlockSize != 4 || job.Fetched != 4 || job.Skipped != 17 || job.Renders != 2 || len(job.Warnings) > 0 {
		t.Errorf("%+v", job)
	}
	seedMust(t, p, "already cached: 21 tiles (100%); 0 renders left", "--layer", "islands", "--zoom", "0-2", "--dry-run")
	seedExpectRenders(t, server, 1)
}

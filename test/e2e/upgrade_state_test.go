package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"foretile/test/rig"
)

type upgradeJob struct {
	ID, State            string
	Total, Done, Fetched int
}

func upgradeAwaitJob(t *testing.T, proxy *rig.Proxy, id, state string) (job upgradeJob) {
	t.Helper()
	rig.Eventually(t, "the job to be "+state, func() bool {
		upgradeCall(t, proxy, "GET", "/api/seed/"+id, "", &job)
		return job.State != "queued" && job.State != "running"
	})
	if job.State != state {
		t.Fatalf("%+v, want it %s", job, state)
	}
	return job
}

func TestUpgradeKeepsSeedJobs(t *testing.T) {
	t.Parallel()
	release, origin := rig.Release(t), rig.StartOrigin(t)
	held := make(chan struct{}, 2)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if !strings.Contains(r.URL.Path, "/6/") || len(held) == cap(held) {
			healthy(w, r)
			return
		}
		held <- struct{}{}
		<-r.Context().Done()
	})
	proxy := release.Serve(t, fmt.Sprintf(`
prefetch: {model: none}
limits: {drain_timeout: 100ms}
layers: {done: "%s/a/{z}/{x}/{y}.png", cancelled: "%[1]s/b/{z}/{x}/{y}.png", running: "%[1]s/c/{z}/{x}/{y}.png"}`, origin.URL), "--disk", t.TempDir())
	// The triangle has no tile in row or column 6, so the origin holds each job at the start of level 6.
	start := func(layer, zoom string) (job upgradeJob) {
		const triangle = `{"type": "Polygon", "coordinates": [[[100, -10], [130, -10], [130, -40], [100, -10]]]}`
		upgradeCall(t, proxy, "POST", "/api/seed", fmt.Sprintf(`{"layer": %q, "zoom": %q, "geojson": %s, "concurrency": 1}`, layer, zoom, triangle), &job)
		return job
	}
	done := upgradeAwaitJob(t, proxy, start("done", "4-5").ID, "done")
	cancelled := start("cancelled", "4-6")
	rig.Eventually(t, "a job to reach level 6", func() bool { return len(held) == 1 })
	upgradeCall(t, proxy, "DELETE", "/api/seed/"+cancelled.ID, "", &cancelled)
	upgradeAwaitJob(t, proxy, cancelled.ID, "cancelled")
	running := start("running", "4-6")
	rig.Eventually(t, "another to reach it", func() bool { return len(held) == 2 })
	list := func() (ended string) {
		var listed struct{ Jobs []json.RawMessage }
		if upgradeCall(t, proxy, "GET", "/api/seed", "", &listed); len(listed.Jobs) != 3 {
			t.Fatalf("the jobs are %s", listed.Jobs)
		}
		return strings.ReplaceAll(fmt.Sprintf("%s", listed.Jobs[1:]), ",", "\n")
	}
	ended := list()
	proxy.Stop()

	proxy.Build = rig.Current(t)
	proxy.Start()
	upgradeCompare(t, "the jobs that had ended", ended, list())
	upgradeCall(t, proxy, "POST", "/api/seed/"+cancelled.ID+"/resume", "", &cancelled)
	for _, id := range []string{running.ID, cancelled.ID} {
		// A job that began again would skip the tiles that it has, and not count them as fetched.
		if job := upgradeAwaitJob(t, proxy, id, "done"); job.Fetched != running.Total {
			t.Errorf("%+v, want %d fetched", job, running.Total)
		}
	}
	if left, fetches := running.Total-done.Total, upgradeFetches(proxy); done.Total == 0 || fetches != 2*left {
		t.Errorf("%d fetches for two jobs with %d of %d tiles left", fetches, left, running.Total)
	}
}

// The model shows only in guesses, which depend on timing. But a proxy saves all that it
// knows when it stops, so one that had not loaded the model would replace it with a far smaller one.
func TestUpgradeKeepsThePredictionModel(t *testing.T) {
	t.Parallel()
	release := rig.Release(t)
	for _, model := range []string{"auto", "gudc"} {
		t.Run(model, func(t *testing.T) {
			t.Parallel()
			config := fmt.Sprintf("origin: %q\nprefetch: {model: %s}", rig.StartOrigin(t).Template(), model)
			// browse runs a build until it has saved what it learned from a map that moves east, and returns the file's size.
			browse := func(build rig.Build, dir string, moves, tiles int) int64 {
				path := filepath.Join(dir, "state", "prefetch-"+model)
				before, _ := os.Stat(path)
				var after os.FileInfo
				for range 10 { // a proxy may stop before its model has heard of a request
					proxy := build.Serve(t, config, "--disk", dir)
					for move := range moves {
						for i := range tiles {
							proxy.Get(fmt.Sprintf("/12/%d/%d.png", 2000+move+i%3, 1400+i/3))
						}
						time.Sleep(100 * time.Millisecond) // silence ends a move
					}
					proxy.Stop()
					if after, _ = os.Stat(path); after != nil && (before == nil || after.ModTime().After(before.ModTime())) {
						return after.Size()
					}
				}
				t.Fatalf("%s never saved %s", build.Path, path)
				return 0
			}
			dir := t.TempDir()
			learned := browse(release, dir, 12, 9)
			fresh, upgraded := browse(rig.Current(t), t.TempDir(), 1, 1), browse(rig.Current(t), dir, 1, 1)
			t.Logf("the model has %d bytes from the release, %d after the upgrade, and %d with no past", learned, upgraded, fresh)
			if learned <= 2*fresh || upgraded < learned {
				t.Error("the release's model was not carried on")
			}
		})
	}
}

package e2e

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"foretile/test/rig"
)

// prefetchViewer is a person with a map of 5 × 4 tiles, and a browser that keeps what it has seen.
type prefetchViewer struct {
	t       *testing.T
	proxy   *rig.Proxy
	path    string // with places for z, x and y
	headers []string
	z, x, y int
	seen    map[string]bool
}

func newPrefetchViewer(t *testing.T, proxy *rig.Proxy, x int) *prefetchViewer {
	return &prefetchViewer{t: t, proxy: proxy, path: "/%d/%d/%d.png", z: 12, x: x, y: 1400, seen: map[string]bool{}}
}

// show asks for the new tiles of the view at once, pauses, and returns how many were prefetched.
func (v *prefetchViewer) show() (prefetched int) {
	var group sync.WaitGroup
	var mu sync.Mutex
	for i := range 20 {
		if path := fmt.Sprintf(v.path, v.z, v.x+i%5, v.y+i/5); !v.seen[path] {
			v.seen[path] = true
			group.Go(func() {
				answer, err := rig.Fetch(v.proxy.URL+path, v.headers...)
				mu.Lock()
				defer mu.Unlock()
				if err != nil {
					v.t.Error(err)
				} else if strings.Contains(answer.Header.Get("Cache-Status"), "prefetched") {
					prefetched++
				}
			})
		}
	}
	group.Wait()
	time.Sleep(250 * time.Millisecond)
	return prefetched
}

// pan shows the view and then moves east, a tile at a time.
func (v *prefetchViewer) pan(moves int) (prefetched int) {
	prefetched = v.show()
	for range moves {
		v.x++
		prefetched += v.show()
	}
	return prefetched
}

func TestPrefetchWorksWithinTenMovesOnAFreshProxy(t *testing.T) {
	t.Parallel()
	// Saved time is counted in whole milliseconds, and a loopback origin can answer in less than one.
	const originWait = 20 * time.Millisecond
	origin := rig.StartOrigin(t)
	origin.SetFault(rig.Delay(originWait))
	proxy := rig.StartProxy(t, "serve", origin.Template())
	viewer := newPrefetchViewer(t, proxy, 2000)
	prefetched := viewer.pan(10)
	counts := proxy.Stats().Prefetch
	t.Logf("%d of 40 new tiles were prefetched: %+v", prefetched, counts)
	if prefetched == 0 || counts.Model != "auto" || counts.Used == 0 {
		t.Errorf("%d tiles were prefetched, and the stats are %+v", prefetched, counts)
	}
	if least := (time.Duration(counts.Used) * originWait).Seconds(); counts.SavedSeconds < least {
		t.Errorf("%d used prefetches saved %g s, want at least %g s", counts.Used, counts.SavedSeconds, least)
	}
	if limit := len(viewer.seen) * 5 / 4; origin.Count() > limit {
		t.Errorf("the origin had %d requests, and the budget allows %d", origin.Count(), limit)
	}
}

package originwrites

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"foretile/test/rig"
)

// scriptedTasks is a GeoWebCache that accepts any request.
type scriptedTasks struct {
	t      *testing.T
	purger *Purger

	mu sync.Mutex
	// lists answer the polls in turn, with rows of tasks or with a status. The last is repeated.
	lists []string
	// purgesAtPolls has the number of purges made before each poll.
	purgesAtPolls []uint64
}

func (o *scriptedTasks) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Method != http.MethodGet {
		return answering(200, "").RoundTrip(r)
	}
	if r.URL.String() != "http://gis/geoserver/gwc/rest/seed/topp:mines.json?authkey=k" || r.Header.Get("Authorization") != "Basic secret" {
		o.t.Errorf("polled %s with %v", r.URL, r.Header)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	list := o.lists[min(len(o.purgesAtPolls), len(o.lists)-1)]
	o.purgesAtPolls = append(o.purgesAtPolls, o.purger.Purges())
	if status, err := strconv.Atoi(list); err == nil {
		return response(status, "")
	}
	return response(200, fmt.Sprintf(`{"long-array-array":[%s]}`, list))
}

func startTruncate(t *testing.T, lists ...string) (*recorder, *scriptedTasks) {
	r := newFixture(t).newRecorder(t)
	o := &scriptedTasks{t: t, purger: r.Purger, lists: lists}
	_, _ = r.send(o, seedPath+".xml?authkey=k", seedXML("truncate", "<gridSetId>EPSG:4326</gridSetId>"+levels+bounds))
	return r, o
}

func TestTasksAreFollowedToTheirEnd(t *testing.T) {
	t.Parallel()
	const running = "[0,9,9,1,1]"
	blindly := uint64(1 + len(fixedDelays))
	for name, c := range map[string]struct {
		lists         []string
		purgesAtPolls []uint64
		purges        uint64
	}{
		"ended already": {[]string{"[1,1,0,7,2],[0,1,0,8,-1]"}, []uint64{0}, 1},
		// A long seed does not hold up the purge for a short truncate, and a later task is another request's.
		"one by one":       {[]string{running + ",[-1,-1,-2,2,0]", "503", running + ",[9,9,0,2,2]", running, "[0,9,9,3,1]"}, []uint64{0, 1, 1, 2, 2}, 3},
		"first poll fails": {[]string{"500", ""}, []uint64{0, 1}, 2},
		"not allowed":      {[]string{"403"}, []uint64{0}, blindly},
		"logged out":       {[]string{running, "302"}, []uint64{0, 1}, blindly},
		"not a list":       {[]string{"]<html>"}, []uint64{0}, blindly},
		"down for good":    {[]string{running, "502"}, append([]uint64{0}, slices.Repeat([]uint64{1}, maxPollFailures+1)...), blindly},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, o := startTruncate(t, c.lists...)
			rig.Eventually(t, "the follower to end", func() bool {
				r.Purger.mu.Lock()
				defer r.Purger.mu.Unlock()
				return len(r.followers) == 0
			})
			r.Close()
			if !slices.Equal(o.purgesAtPolls, c.purgesAtPolls) || r.Purges() != c.purges {
				t.Errorf("%v purges at the polls, and %d in all", o.purgesAtPolls, r.Purges())
			}
		})
	}
}

func TestOneLayersRequestsShareAFollower(t *testing.T) {
	r, o := startTruncate(t, "[0,9,9,1,1]")
	_, _ = r.send(o, seedPath+"?authkey=k", "type=reseed&gridSetId=EPSG:4326&zoomStart=1&zoomStop=2&minX=5&minY=6&maxX=7&maxY=8")
	r.Purger.mu.Lock()
	followers := len(r.followers)
	r.Purger.mu.Unlock()
	r.take()
	r.Close()
	if got := r.take(); followers != 1 || !strings.Contains(got, "{1 2 3 4.5}") || !strings.Contains(got, "{5 6 7 8}") {
		t.Errorf("%d followers purged %q at the end", followers, got)
	}
}

package main

import (
	"fmt"
	"time"

	"foretile/test/rig"
)

// The slack allows for pooled Redis connections and the disk's files, whose numbers vary.
// Anything left behind by each purge, reload or hang-up passes it within a minute.
const (
	goroutineSlack  = 8
	descriptorSlack = 16
	// A collected heap is given back slowly.
	rssFactor, rssSlack = 1.25, 16 << 20
)

// use is what a proxy holds.
type use struct{ goroutines, descriptors, rss float64 }

func (u use) String() string {
	return fmt.Sprintf("%.0f goroutines, %.0f descriptors, %.0f MiB", u.goroutines, u.descriptors, u.rss/(1<<20))
}

func (u use) near(first use) bool {
	return u.goroutines <= first.goroutines+goroutineSlack && u.descriptors <= first.descriptors+descriptorSlack &&
		u.rss <= first.rss*rssFactor+rssSlack
}

// checkGrowth compares the first proxy's use with that after the first round, which it returns. It looks
// at the proxy at rest, since the work in progress under load would hide a small leak.
func (s *soak) checkGrowth(first use, round int) use {
	now := s.atRest(s.proxies[0])
	if round == 1 {
		first = now
	}
	for deadline := time.Now().Add(rig.Patience); !now.near(first); now = s.atRest(s.proxies[0]) {
		if time.Now().After(deadline) {
			s.t.Fatalf("the proxy has grown from %v to %v", first, now)
		}
	}
	fmt.Printf("round %d of %d: %v\n", round, rounds, now)
	return first
}

func (s *soak) atRest(p *proxy) use {
	rig.Eventually(s.t, "connections and fetches to end", func() bool {
		p.closeIdleConnections()
		snapshot := p.Stats()
		busy := int(snapshot.Requests.Connections)
		for _, origin := range snapshot.Origins {
			busy += origin.Active + origin.Queued
		}
		return busy == 0
	})
	for _, l := range s.layers() {
		l.origin.Disconnect()
	}
	time.Sleep(200 * time.Millisecond)
	rss := p.Metric("process_resident_memory_bytes")
	if rig.Race() { // the detector's records grow and are never given back, so only Go's own memory counts
		rss = p.Metric("go_memstats_sys_bytes") - p.Metric("go_memstats_heap_released_bytes")
	}
	return use{p.Metric("go_goroutines"), p.Metric("process_open_fds"), rss}
}

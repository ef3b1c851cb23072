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

// ledger holds each proxy's use after the first round.
type ledger [2]use

// check compares the proxies at rest, since the work in progress under load would hide a small leak.
func (l *ledger) check(s *soak, round int) {
	for _, p := range s.proxies {
		now := s.atRest(p)
		if round == 1 {
			l[p.index] = now
		}
		for deadline := time.Now().Add(rig.Patience); !now.near(l[p.index]); now = s.atRest(p) {
			if time.Now().After(deadline) {
				s.t.Fatalf("proxy %d has grown from %v to %v", p.index, l[p.index], now)
			}
		}
		fmt.Printf("round %d of %d, proxy %d: %v\n", round, rounds, p.index, now)
	}
}

func (s *soak) atRest(p *proxy) use {
	rig.Eventually(s.t, "connections and fetches to end", func() bool {
		rig.Client.CloseIdleConnections()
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

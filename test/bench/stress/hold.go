//go:build linux

package main

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"foretile/internal/wait"
	"foretile/test/rig"
)

// holdOpen opens the connections, holds them and closes them, while another client visits again and again.
func holdOpen(t testing.TB, proxy *rig.Proxy, behaviourOf func(ctx context.Context, n int) behaviour, visit func()) (mostOpen int64) {
	ctx, hangUp := context.WithCancel(context.Background())
	var opened, ended sync.WaitGroup
	probe := func() {
		visit()
		mostOpen = max(mostOpen, proxy.Stats().Requests.Connections)
	}
	for n := range *connections {
		opened.Add(1)
		ended.Go(func() { keepConnected(ctx, t, proxy.Address(), behaviourOf(ctx, n), sync.OnceFunc(opened.Done)) })
		if n%500 == 499 { // an answer shows that the earlier connections have left the listen queue
			opened.Wait()
			probe()
		}
	}
	for end := time.Now().Add(*hold); time.Now().Before(end); time.Sleep(20 * time.Millisecond) {
		probe()
	}
	hangUp()
	ended.Wait()
	rig.Eventually(t, "the proxy to notice that its clients have gone", func() bool { return proxy.Stats().Requests.Connections <= 1 })
	return mostOpen
}

// waits are the other client's.
type waits []time.Duration

func (w waits) String() string {
	if len(w) == 0 {
		return "none"
	}
	sorted := slices.Sorted(slices.Values(w))
	return fmt.Sprintf("%.1f and %.0f ms", 1e3*sorted[len(w)/2].Seconds(), 1e3*sorted[len(w)-1].Seconds())
}

// outcome is what holding the connections came to.
type outcome struct {
	name           string
	mostOpen       int64
	shed           bool
	waits          waits
	rss, rssTarget int64
}

// check also stops the proxy.
func (o outcome) check(t testing.TB, proxy *rig.Proxy) {
	if o.mostOpen < int64(*connections) && !o.shed {
		t.Errorf("%s: the connections were never all open at once", o.name)
	}
	if slices.Max(o.waits) > longestWait {
		t.Errorf("%s: another client waited for over %v", o.name, longestWait)
	}
	if o.rss >= o.rssTarget {
		t.Errorf("%s: peak RSS is not under %d MiB", o.name, o.rssTarget>>20)
	}
	if code := proxy.Stop(); code != 0 {
		t.Errorf("%s: SIGTERM gave exit code %d", o.name, code)
	}
}

// capMemory ends the run if the proxy's RSS passes a limit, as a container's limit would end the proxy.
func capMemory(t testing.TB, proxy *rig.Proxy, limit int64) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var watch sync.WaitGroup
	watch.Go(func() {
		for !*release && wait.For(ctx, 10*time.Millisecond) {
			if proxy.PeakRSS() > limit {
				t.Fatalf("the proxy passed its memory cap of %d MiB", limit>>20)
			}
		}
	})
	return func() { cancel(); watch.Wait() }
}

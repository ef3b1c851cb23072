package main

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	"foretile/test/rig"
)

const (
	requestLimit, missLimit = 200, 20
	// floodFactor is how far the flood is over the limit.
	floodFactor      = 100
	floodConnections = 20
	floodSeconds     = 2
	originDelay      = 50 * time.Millisecond
)

// measureFlood times one client's tiles, in rounds with and without another client's flood.
func measureFlood(t testing.TB) {
	origin := rig.StartOrigin(t)
	origin.SetSize(tileBytes)
	proxy := rig.Serve(t, fmt.Sprintf(`trusted_proxies: 127.0.0.1
prefetch: {model: none}
upstream: {max_requests: 8}
limits: {per_client: {requests: %d, misses: %d, burst: 1s, exempt: 127.0.0.1}}
layers: {streets: %q}`, requestLimit, missLimit, origin.Template()))
	for i := range hitTiles {
		proxy.Get(tilePath(i))
	}
	origin.SetFault(rig.Delay(originDelay))
	next := hitTiles
	newTile := func(int) string { next++; return tilePath(next) }

	fmt.Println("\n| The flood | Sent a second | Served a second | The other's ms, median and 99th percentile, alone | With the flood |\n|---|---|---|---|---|")
	for _, kind := range []struct {
		name  string
		limit int
		path  func(int) string
	}{{"Hits", requestLimit, tilePath}, {"Misses", missLimit, newTile}} {
		var alone, beside []float64
		var served, refused uint64
		for range *rounds {
			alone = append(alone, timeTiles(t, proxy, kind.limit/2, kind.path)...)
			before := proxy.Stats().Requests.Total
			wait := startFlood(t, proxy, floodFactor*kind.limit, kind.path)
			times := timeTiles(t, proxy, kind.limit/2, kind.path)
			wait()
			after := proxy.Stats().Requests.Total
			beside = append(beside, times...)
			served, refused = served+after.Hit+after.Miss-before.Hit-before.Miss-uint64(len(times)), refused+after.Refused-before.Refused
		}
		seconds := uint64(*rounds * floodSeconds)
		fmt.Printf("| %s | %d | %d | %.2f, %.2f | %.2f, %.2f |\n", kind.name, (served+refused)/seconds, served/seconds,
			quantile(alone, 0.5), quantile(alone, 0.99), quantile(beside, 0.5), quantile(beside, 0.99))
		if quantile(beside, 0.5) > 1.1*quantile(alone, 0.5)+0.1 {
			t.Errorf("a flood of %s slows the other client", kind.name)
		}
	}
	proxy.Stop()
}

// timeTiles asks for tiles one by one, for as long as a flood lasts, and returns the milliseconds of each.
func timeTiles(t testing.TB, proxy *rig.Proxy, perSecond int, path func(int) string) (times []float64) {
	pace := time.NewTicker(time.Second / time.Duration(perSecond))
	defer pace.Stop()
	for i := range perSecond * floodSeconds {
		<-pace.C
		target, began := path(i), time.Now()
		if answer := proxy.Get(target, "X-Forwarded-For", "10.0.0.2"); answer.Status != 200 {
			t.Fatalf("the other client got %d", answer.Status)
		}
		times = append(times, float64(time.Since(began))/1e6)
	}
	return times
}

// startFlood has each of its connections ask for tiles of its own.
func startFlood(t testing.TB, proxy *rig.Proxy, perSecond int, path func(int) string) (wait func()) {
	var running []*exec.Cmd
	for range floodConnections {
		var urls []string
		for i := range min(perSecond*floodSeconds/floodConnections, hitTiles) {
			urls = append(urls, proxy.URL+path(i))
		}
		cmd := exec.Command(rig.Program(t, "h2load", "h2load"), "--h1", "-m32", fmt.Sprint("--rps=", perSecond/floodConnections), fmt.Sprint("-D", floodSeconds),
			"-H", "X-Forwarded-For: 10.0.0.1", "-i", rig.TempFile(t, "urls", strings.Join(urls, "\n")))
		if err := cmd.Start(); err != nil {
			t.Fatal(err)
		}
		running = append(running, cmd)
	}
	return func() {
		for _, cmd := range running {
			if err := cmd.Wait(); err != nil {
				t.Fatal(err)
			}
		}
	}
}

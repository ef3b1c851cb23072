//go:build linux

package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"foretile/test/rig"
)

const (
	http2RSSTarget = 500 << 20
	// http2RSSCap ends the run. It is also all that is asked of a flood.
	http2RSSCap = 2000 << 20
	// The tiles that are stored beforehand. The hot ones fit in the default memory, and those on disk would take 780 MiB of it.
	hotTiles, memoryTiles, diskTiles = 2000, 256 << 20 / tileSize, 40_000
	// burst is how many misses the ordinary client asks for at once, and how many hits beside them.
	burst = 24
)

// An http2Scenario has every connection behave in one way.
type http2Scenario struct {
	name      string
	behave    http2Behaviour
	tls, disk bool
	// shed says that the proxy may close such connections before all are open.
	shed bool
	// flood marks a million misses with open windows, which is more than the proxy promises to bear. Its figures are reported, not judged.
	flood bool
}

func storedTile(n int) string { return fmt.Sprintf("/18/%d/0.png", n) }

// inTurn returns a function that cycles through the first of the stored tiles.
func inTurn(tiles int) func() string {
	var asked atomic.Int64
	return func() string { return storedTile(int(asked.Add(1)) % tiles) }
}

var newTiles atomic.Int64

// newTile is too far from the last to be predicted.
func newTile() string {
	n := newTiles.Add(1)
	return fmt.Sprintf("/22/%d/%d.png", n*104729%4194301, n*7919%4194287)
}

func http2Scenarios() (all []http2Scenario) {
	kinds := []http2Scenario{{name: "idle after a tile", behave: askAndRead(openWindow, 1, inTurn(hotTiles))}}
	for _, source := range []struct {
		name          string
		nextTile      func() string
		disk, missing bool
	}{{"hits from memory", inTurn(hotTiles), false, false}, {"hits from disk", inTurn(diskTiles), true, false}, {"misses", newTile, false, true}} {
		for _, streams := range []int{1, 8, 100} {
			kinds = append(kinds, http2Scenario{name: fmt.Sprintf("closed windows, %s × %d", source.name, streams), behave: askAndRead(0, streams, source.nextTile), disk: source.disk})
		}
		kinds = append(kinds, http2Scenario{name: "never reading, " + source.name + " × 100", behave: askAndNeverRead(100, source.nextTile), disk: source.disk, flood: source.missing})
	}
	kinds = append(kinds, http2Scenario{name: "unfinished headers", behave: neverFinishBlock(100), shed: true},
		http2Scenario{name: "unfinished 15 KiB headers", behave: neverFinishBlock(15 << 10), shed: true})
	for _, protocol := range []string{"h2", "h2c"} {
		for _, s := range kinds {
			s.name, s.tls = protocol+": "+s.name, protocol == "h2"
			all = append(all, s)
		}
	}
	return all
}

// http2Rig is what the scenarios share, so that the disk is filled once.
type http2Rig struct {
	t           testing.TB
	origin      *rig.Origin
	certificate *rig.Certificate
	diskPath    string
}

func runHTTP2(t testing.TB, scenarios []http2Scenario) {
	r := &http2Rig{t: t, origin: rig.StartOrigin(t), certificate: rig.NewCertificate(t)}
	r.origin.SetSize(tileSize)
	fmt.Println("\n| HTTP/2 scenario | most open | their streams answered | reset | origin fetches | others' hits: median and longest wait | others' misses | peak RSS |\n|---|---|---|---|---|---|---|---|")
	for _, s := range scenarios {
		r.run(s)
	}
}

func (r *http2Rig) run(s http2Scenario) {
	crowd, config := &crowd{}, fmt.Sprintf("origin: %q\nfast_path: %t\n", r.origin.Template(), *fastPath)
	if s.tls {
		crowd.tls, config = r.certificate.TLS("h2"), config+r.certificate.Setting()
		crowd.tls.ServerName = "127.0.0.1"
	}
	newDisk := s.disk && r.diskPath == ""
	if newDisk {
		r.diskPath = r.t.TempDir()
	}
	if s.disk {
		config += fmt.Sprintf("cache: {disk: {path: %q}}\n", r.diskPath)
	}
	proxy := build(r.t).Serve(r.t, config)
	ordinary := newVisitor(r.origin, proxy, crowd)
	if newDisk {
		r.store(ordinary, diskTiles)
	}
	if *fill {
		r.store(ordinary, memoryTiles)
	}
	r.store(ordinary, hotTiles)
	r.origin.Forget()

	uncap := capMemory(r.t, proxy, http2RSSCap)
	mostOpen := holdOpen(r.t, proxy, func(ctx context.Context, _ int) behaviour { return crowd.behaviour(ctx, s.behave) }, ordinary.visit)
	uncap()
	rss := proxy.PeakRSS()
	fmt.Printf("| %s | %d | %d | %d | %d | %s | %s | %d MiB |\n", s.name, mostOpen, crowd.answered.Load(), crowd.reset.Load(), r.origin.Count(), ordinary.hits, ordinary.misses, rss>>20)
	if s.flood {
		r.t.Logf("%s: a flood, held only to %d MiB; %d of the other client's requests failed", s.name, http2RSSCap>>20, len(ordinary.failures))
		proxy.Kill()
		return
	}
	if len(ordinary.failures) > 0 {
		r.t.Errorf("%s: another client failed %d times, first with: %v", s.name, len(ordinary.failures), ordinary.failures[0])
	}
	outcome{s.name, mostOpen, s.shed, append(ordinary.hits, ordinary.misses...), rss, http2RSSTarget}.check(r.t, proxy)
}

// store asks for each tile twice, since only then does it enter a full memory.
func (r *http2Rig) store(v *visitor, tiles int) {
	conn, err := v.connect()
	if err != nil {
		r.t.Fatal(err)
	}
	defer conn.Close()
	var requests errgroup.Group
	requests.SetLimit(16)
	for n := range 2 * tiles {
		requests.Go(func() error { return v.get(conn, storedTile(n/2)) })
	}
	if err := requests.Wait(); err != nil {
		r.t.Fatal(err)
	}
}

// visitor is a well-behaved HTTP/2 client, at an address of its own.
type visitor struct {
	origin          *rig.Origin
	transport       *http.Transport
	scheme, address string

	mu           sync.Mutex
	hits, misses waits
	failures     []error
}

func newVisitor(origin *rig.Origin, proxy *rig.Proxy, c *crowd) *visitor {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}
	transport := &http.Transport{DialContext: dialer.DialContext, TLSClientConfig: c.tls.Clone(), Protocols: &http.Protocols{}}
	transport.Protocols.SetHTTP2(c.tls != nil)
	transport.Protocols.SetUnencryptedHTTP2(c.tls == nil)
	return &visitor{origin: origin, transport: transport, scheme: c.scheme(), address: proxy.Address()}
}

// connect returns a bare connection, since a Transport would hide a refused stream by trying again.
func (v *visitor) connect() (*http.ClientConn, error) {
	return v.transport.NewClientConn(context.Background(), v.scheme, v.address)
}

// visit asks for a burst of misses and hits on a new connection. Each wait includes connecting.
func (v *visitor) visit() {
	start := time.Now()
	conn, err := v.connect()
	if err != nil {
		v.record(&v.hits, start, err)
		return
	}
	defer conn.Close()
	var requests sync.WaitGroup
	for n := range burst {
		requests.Go(func() { v.record(&v.misses, start, v.get(conn, newTile())) })
		requests.Go(func() { v.record(&v.hits, start, v.get(conn, storedTile(n))) })
	}
	requests.Wait()
}

func (v *visitor) record(into *waits, start time.Time, err error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	*into = append(*into, time.Since(start))
	if err != nil {
		v.failures = append(v.failures, err)
	}
}

func (v *visitor) get(conn *http.ClientConn, path string) error {
	ctx, cancel := context.WithTimeout(context.Background(), 2*longestWait)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, v.scheme+"://"+v.address+path, nil)
	if err != nil {
		return err
	}
	response, err := conn.RoundTrip(request)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.ProtoMajor != 2 || response.StatusCode != http.StatusOK || !bytes.Equal(body, v.origin.Body(path)) {
		return fmt.Errorf("%s: %s %s, %.100q, %v", path, response.Proto, response.Status, body, err)
	}
	return nil
}

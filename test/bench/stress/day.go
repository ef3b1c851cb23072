//go:build linux

package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"foretile/test/bench/internal/measure"
	"foretile/test/rig"
)

// slowFor is how long slow readers hold their answers.
const slowFor = 4 * time.Second

// A day is one run of a badDay. The heavy client is at 127.0.0.1, and the ordinary one at a forwarded address.
type day struct {
	t           testing.TB
	origin      *rig.Origin
	redisServer *rig.Redis
	proxy       *rig.Proxy

	fill         bool
	ordinaryTile func(x int) string
	longestWait  time.Duration
	cacheSize    int64

	waits []time.Duration // the ordinary client's
	took  time.Duration   // by runAtOnce
	cpu   float64         // the proxy's seconds meanwhile

	mu       sync.Mutex
	statuses map[int]int
}

func (b badDay) measure(t testing.TB, scale int) {
	d := &day{t: t, origin: rig.StartOrigin(t), fill: true, longestWait: longestWait, statuses: map[int]int{}}
	d.origin.SetSize(tileSize)
	b.run(d, b.n*scale)
	var answers []string
	for _, status := range slices.Sorted(maps.Keys(d.statuses)) {
		answers = append(answers, fmt.Sprintf("%d × %d", d.statuses[status], status))
	}
	slices.Sort(d.waits)
	longest, rss := d.waits[len(d.waits)-1], d.proxy.PeakRSS()
	fmt.Printf("| %d %s | %s | %.2f s | %.2f s | %.0f ms | %.0f ms | %d of %d MiB |\n", b.n*scale, b.name, strings.Join(answers, ", "),
		d.took.Seconds(), d.cpu, 1e3*d.waits[len(d.waits)/2].Seconds(), 1e3*longest.Seconds(), rss>>20, d.allowedRSS()>>20)
	if longest > d.longestWait {
		t.Errorf("%s: the ordinary client waited for over %v", b.name, d.longestWait)
	}
	if rss > d.allowedRSS() {
		t.Errorf("%s: peak RSS is over the sizing rule", b.name)
	}
	d.proxy.Kill()
	d.origin.Disconnect()
	if d.redisServer != nil {
		d.redisServer.Stop()
	}
}

func (d *day) allowedRSS() int64 { return measure.AllowedRSS(d.cacheSize) }

func (d *day) start(mebibytes int, tiers, config string) {
	d.cacheSize = int64(mebibytes) << 20
	config += fmt.Sprintf("\ntrusted_proxies: [127.0.0.1]\nfast_path: %t\ncache: {memory: {size: %dMiB}, %s}\n", *fastPath, mebibytes, tiers)
	d.proxy = build(d.t).Serve(d.t, config)
	d.prepare()
}

func (d *day) restart() {
	d.proxy.Stop()
	d.proxy.Start()
	d.prepare()
}

// prepare fills the cache.
func (d *day) prepare() {
	rig.Eventually(d.t, "the first tile", func() bool { return d.proxy.Get(d.ordinaryTile(0)).Cache() == "HIT" })
	var fillers sync.WaitGroup
	for first := 0; first < 8 && d.fill; first++ {
		fillers.Go(func() {
			// Twice, since a tile from disk enters a full memory only then.
			for x := first; x < int(d.cacheSize/tileSize); x += 8 {
				d.proxy.Get(d.ordinaryTile(x))
				d.proxy.Get(d.ordinaryTile(x))
			}
		})
	}
	fillers.Wait()
}

func (d *day) count(answer rig.Answer, err error) {
	if err != nil {
		d.t.Fatal(err)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.statuses[answer.Status]++
}

// runAtOnce runs the heavy client's goroutines, while the ordinary client asks for a miss and a hit by turns.
func (d *day) runAtOnce(n int, heavy func(i int)) {
	defer capMemory(d.t, d.proxy, 2*d.allowedRSS())()
	cpu, began, done := d.proxy.Metric("process_cpu_seconds_total"), time.Now(), make(chan struct{})
	go func() {
		var all sync.WaitGroup
		for i := range n {
			all.Go(func() { heavy(i) })
		}
		all.Wait()
		d.took = time.Since(began)
		close(done)
	}()
	for {
		path, asked := d.ordinaryTile(100_000+100*(len(d.waits)/2)), time.Now()
		answer := d.proxy.Get(path, "X-Forwarded-For", "192.0.2.7")
		d.waits = append(d.waits, time.Since(asked))
		if answer.Status != http.StatusOK || !bytes.Equal(answer.Body, d.origin.Body(path)) {
			d.t.Fatalf("the ordinary client got %d %.100q", answer.Status, answer.Body)
		}
		select {
		case <-done:
			d.cpu = d.proxy.Metric("process_cpu_seconds_total") - cpu
			return
		case <-time.After(20 * time.Millisecond):
		}
	}
}

func (d *day) readAtOnce(n int, path func(i int) string) {
	d.runAtOnce(n, func(i int) {
		response, err := rig.Client.Get(d.proxy.URL + path(i))
		if err != nil {
			d.t.Fatal(err)
		}
		defer response.Body.Close()
		_, err = io.Copy(io.Discard, response.Body)
		d.count(rig.Answer{Status: response.StatusCode}, err)
	})
}

// readSlowly takes each answer's head, if it comes within slowFor of the last request, and none of its body.
func (d *day) readSlowly(n int, path func(i int) string) {
	var asked sync.WaitGroup
	asked.Add(n)
	dialling := make(chan struct{}, 256) // fewer than the listen queue holds
	end := sync.OnceValue(func() time.Time { asked.Wait(); return time.Now().Add(slowFor) })
	d.runAtOnce(n, func(i int) {
		dialling <- struct{}{}
		conn, err := narrowLink.Dial("tcp", d.proxy.Address())
		if err != nil {
			d.t.Fatal(err)
		}
		defer conn.Close()
		_ = conn.(*net.TCPConn).SetLinger(0)
		request(conn, path(i))
		time.Sleep(50 * time.Millisecond)
		<-dialling
		asked.Done()
		_ = conn.SetReadDeadline(end())
		if response, err := http.ReadResponse(bufio.NewReaderSize(conn, 1024), nil); err == nil {
			d.count(rig.Answer{Status: response.StatusCode}, nil)
		}
		time.Sleep(time.Until(end()))
	})
}

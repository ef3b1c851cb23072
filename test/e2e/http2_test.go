package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"foretile/test/rig"
)

func TestHTTP2AMissAtAStalledOriginHoldsUpNoHit(t *testing.T) {
	inEachHTTP2Mode(t, func(t *testing.T, mode http2Mode) {
		origin := rig.StartOrigin(t)
		proxy := mode.serve(t, "upstream: {timeout: 1h}\n"+layerConfig(origin.Template()))
		c := proxy.dial(t)
		expectTile(t, c.Get("/3/2/1.png"), origin, "/3/2/1.png", "MISS")
		release := holdOrigin(origin, nil)
		var misses []*rig.Stream
		for x := range 100 {
			misses = append(misses, c.Ask(rowTile(x)))
			expectTile(t, c.Get("/3/2/1.png"), origin, "/3/2/1.png", "HIT")
		}
		awaitQueue(t, proxy.Proxy, 100-32)
		release()
		c.Await(misses...)
		for x, miss := range misses {
			expectTile(t, miss, origin, rowTile(x), "MISS")
		}
		proxy.expectHits(t, 100)
	})
}

func TestHTTP2AStreamWithAShutWindowHoldsUpNoHit(t *testing.T) {
	inEachHTTP2Mode(t, func(t *testing.T, mode http2Mode) {
		origin := rig.StartOrigin(t)
		origin.SetSize(100 << 10)
		proxy := mode.serve(t, "limits: {write_timeout: 1h}\n"+layerConfig(origin.Template()))
		c := proxy.dial(t, http2.Setting{ID: http2.SettingInitialWindowSize, Val: 100})
		expectTile(t, c.Get("/3/2/1.png"), origin, "/3/2/1.png", "MISS")
		var shut []*rig.Stream
		for range 20 {
			shut = append(shut, c.Ask("/3/2/1.png"))
			expectTile(t, c.Get("/3/2/1.png"), origin, "/3/2/1.png", "HIT")
		}
		if slices.ContainsFunc(shut, (*rig.Stream).Over) {
			t.Fatal("a stream with a shut window is over")
		}
		c.Await(shut...)
		for _, s := range shut {
			expectTile(t, s, origin, "/3/2/1.png", "HIT")
		}
		proxy.expectHits(t, 40)
	})
}

func TestHTTP2AResetStreamLeavesTheOriginsQueue(t *testing.T) {
	inEachHTTP2Mode(t, func(t *testing.T, mode http2Mode) {
		origin := rig.StartOrigin(t)
		release := holdOrigin(origin, nil)
		proxy := mode.serve(t, "upstream: {max_requests: 1, timeout: 1h}\n"+layerConfig(origin.Template()))
		c, leaving := proxy.dial(t), proxy.dial(t)
		first := c.Ask(rowTile(0))
		c.Flush()
		rig.Eventually(t, "the first fetch", func() bool { return origin.Count() == 1 })
		var cancelled []*rig.Stream
		for x := range 20 {
			cancelled = append(cancelled, c.Ask(rowTile(1+x)))
			leaving.Ask(rowTile(100 + x))
		}
		kept := c.Ask(rowTile(50))
		c.Flush()
		leaving.Flush()
		awaitQueue(t, proxy.Proxy, 41)

		for _, s := range cancelled {
			_ = c.WriteRSTStream(s.ID, http2.ErrCodeCancel)
		}
		c.Flush()
		awaitQueue(t, proxy.Proxy, 21)
		leaving.Socket.Close()
		awaitQueue(t, proxy.Proxy, 1)
		release()
		c.Await(first, kept)
		expectTile(t, kept, origin, rowTile(50), "MISS")
		expectFetched(t, origin, rowTile(0), rowTile(50))
	})
}

func TestHTTP2SIGTERMSendsGOAWAYAndFinishesTheStreams(t *testing.T) {
	inEachHTTP2Mode(t, func(t *testing.T, mode http2Mode) {
		origin := rig.StartOrigin(t)
		proxy := mode.serve(t, "upstream: {timeout: 1h}\nlimits: {drain_timeout: 1h, write_timeout: 1h}\n"+layerConfig(origin.Template()))
		c, idle := proxy.dial(t, http2.Setting{ID: http2.SettingInitialWindowSize, Val: 100}), proxy.dial(t)
		idle.Ping()
		c.Get("/3/2/1.png")
		release := holdOrigin(origin, nil)
		miss, shut := c.Ask("/3/2/2.png"), c.Ask("/3/2/1.png")
		c.Ping()
		exit := make(chan int, 1)
		go func() { exit <- proxy.Stop() }()

		// Requests go on until the GOAWAY is read, so the last crosses it on its way.
		var hits []*rig.Stream
		for len(c.GoAways) == 0 && !c.Closed {
			time.Sleep(5 * time.Millisecond) // only to spare the processor
			s := c.Ask("/3/2/1.png", "if-none-match", "*")
			hits = append(hits, s)
			c.ReadUntil(func() bool { return s.Over() || len(c.GoAways) > 0 })
		}
		idle.ReadUntil(nil)
		idle.Socket.Close()
		release()
		c.Await(miss, shut)
		c.ReadUntil(nil)
		c.Socket.Close()

		expectTile(t, miss, origin, "/3/2/2.png", "MISS")
		expectTile(t, shut, origin, "/3/2/1.png", "HIT")
		if len(c.GoAways) == 0 || len(idle.GoAways) == 0 || c.Failed() || idle.Failed() {
			t.Fatalf("the busy connection got the GOAWAYs %v, and the idle one %v", c.GoAways, idle.GoAways)
		}
		if mode.fastPath && c.GoAways[0].LastStream != math.MaxInt32 {
			t.Errorf("the first of the GOAWAYs %v does not admit the requests that cross it", c.GoAways)
		}
		for _, s := range hits {
			// A client knows to send again what came after the last stream.
			if s.Status != 304 && s.ID <= c.GoAways[len(c.GoAways)-1].LastStream {
				t.Errorf("stream %d got %d (reset %q), with the GOAWAYs %v", s.ID, s.Status, s.Reset, c.GoAways)
			}
		}
		if code := <-exit; code != 0 {
			t.Errorf("exit code %d", code)
		}
	})
}

func TestHTTP2RequestsAreCountedAndLoggedOnce(t *testing.T) {
	inEachHTTP2Mode(t, func(t *testing.T, mode http2Mode) {
		site, log := rig.StartGeoServer(t), filepath.Join(t.TempDir(), "access.log")
		proxy := mode.serve(t, dropinConfig(site.Base, fmt.Sprintf("log: {access: %q}", log)))
		dropinAwaitLog(t, proxy.Proxy, "layers discovered")
		c, sent := proxy.dial(t), 0
		for _, path := range []string{"/topp:roads/3/2/1.png", "/topp:roads/3/2/1.png", dropinGetTile("topp:roads", 3, 2, 1), "/topp:roads/3/9/9.png", "/geoserver/web/"} {
			sent += len(c.Get(path).Body)
		}
		c.Get("/topp:roads/3/2/1.png", "if-none-match", "*")
		site.SetFault(rig.FailWith(http.StatusInternalServerError))
		sent += len(c.Get("/topp:roads/3/2/2.png").Body)

		rig.Eventually(t, "seven requests to be counted", func() bool {
			n := proxy.Stats().Requests.Total
			return n.Hit+n.Miss+n.Bypass+n.Error+n.Refused >= 7
		})
		proxy.expectHits(t, 3)
		if n := proxy.Stats().Requests; n.Total.Miss != 1 || n.Total.Bypass != 1 || n.Total.Error != 1 || n.Total.Refused != 1 || n.Total.Bytes != uint64(sent) || n.Connections != 1 {
			t.Errorf("the counts are %+v, on %d connections, after %d bytes", n.Total, n.Connections, sent)
		}
		if hits := proxy.Metric(`foretile_requests_total{layer="topp:roads",outcome="hit"}`); hits != 3 {
			t.Errorf("/metrics has %v hits", hits)
		}
		c.Socket.Close()
		proxy.Stop()
		text, _ := os.ReadFile(log)
		logged := map[string]int{}
		for line := range strings.Lines(string(text)) {
			var entry struct {
				Status int
				Cache  string
			}
			_ = json.Unmarshal([]byte(line), &entry)
			logged[fmt.Sprint(entry.Status, " ", entry.Cache)]++
		}
		if want := map[string]int{"200 MISS": 1, "200 HIT": 2, "304 HIT": 1, "404 ": 1, "200 BYPASS": 1, "502 MISS": 1}; !maps.Equal(logged, want) {
			t.Errorf("the log has %v, want %v", logged, want)
		}
	})
}

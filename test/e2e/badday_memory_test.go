package e2e

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"foretile/test/rig"
)

// hugeSize is more than the kernel buffers for a client that does not read.
const hugeSize = 8 << 20

// slowReaders have read the heads of their answers, and nothing more.
type slowReaders []slowReader

type slowReader struct {
	conn net.Conn
	*http.Response
}

func readSlowly(t *testing.T, proxy *rig.Proxy, n int, path func(i int) string) slowReaders {
	t.Helper()
	readers := make(slowReaders, n)
	for i := range readers {
		readers[i].conn = sendRaw(t, proxy, "GET "+path(i)+" HTTP/1.1\r\nHost: tiles\r\n\r\n")
	}
	for i := range readers {
		var err error
		if readers[i].Response, err = http.ReadResponse(bufio.NewReader(readers[i].conn), nil); err != nil {
			t.Fatal(err)
		}
	}
	return readers
}

// expectOneCopy checks that all are being sent one copy of want, and that its room comes back when they leave.
func (readers slowReaders) expectOneCopy(t *testing.T, proxy *rig.Proxy, want []byte) {
	t.Helper()
	rig.Eventually(t, "one copy to be held", func() bool { return proxy.Stats().Transfers.Bytes == int64(len(want)) })
	for i, r := range readers {
		if r.StatusCode != 200 {
			t.Fatalf("reader %d got %d", i, r.StatusCode)
		}
	}
	if body, err := io.ReadAll(readers[len(readers)-1].Body); err != nil || !bytes.Equal(body, want) {
		t.Errorf("a reader got %d bytes and %v, want %d", len(body), err, len(want))
	}
	readers.leave(t, proxy)
}

func (readers slowReaders) leave(t *testing.T, proxy *rig.Proxy) {
	t.Helper()
	for _, r := range readers {
		r.conn.Close()
	}
	rig.Eventually(t, "all room to be given back", func() bool { return proxy.Stats().Transfers.Bytes == 0 })
}

// onBothPaths gives a test the start of a config, with and without the fast path.
func onBothPaths(t *testing.T, test func(t *testing.T, config string)) {
	for _, fast := range []bool{true, false} {
		t.Run(fmt.Sprint("fast_path=", fast), func(t *testing.T) { test(t, fmt.Sprintf("fast_path: %t\nlimits: {write_timeout: 1h}\n", fast)) })
	}
}

func TestSlowReadersShareOneInflatedCopy(t *testing.T) {
	onBothPaths(t, func(t *testing.T, config string) {
		plain, gzipped := rig.VectorTile("roads", hugeSize)
		origin := rig.StartOrigin(t)
		origin.SetFault(answerWith("application/x-protobuf", string(gzipped)))
		proxy := rig.Serve(t, config+layerConfig(origin.URL+"/{z}/{x}/{y}.pbf"))
		readSlowly(t, proxy, 30, func(int) string { return "/1/0/0.pbf" }).expectOneCopy(t, proxy, plain)
	})
}

func TestSlowReadersShareOneCopyFromDisk(t *testing.T) {
	onBothPaths(t, func(t *testing.T, config string) {
		origin := rig.StartOrigin(t)
		origin.SetSize(hugeSize)
		proxy := rig.Serve(t, config+layerConfig(origin.Template()), "--memory", "4MiB", "--disk", t.TempDir())
		proxy.Get("/1/0/0.png")
		proxy.Stop()
		proxy.Start()
		var readers slowReaders
		for range 10 { // one after another, so that they share no flight
			readers = append(readers, readSlowly(t, proxy, 2, func(int) string { return "/1/0/0.png" })...)
		}
		readers.expectOneCopy(t, proxy, origin.Body("/1/0/0.png"))
		expectFetched(t, origin, "/1/0/0.png")
	})
}

func TestPastTheBudgetOnlyTheSlowReadersLargeTilesAreRefused(t *testing.T) {
	onBothPaths(t, func(t *testing.T, config string) {
		origin := rig.StartOrigin(t)
		proxy := rig.Serve(t, config+"trusted_proxies: [127.0.0.1]\n"+layerConfig(origin.Template()))
		origin.SetSize(200 << 10)
		expectAnswer(t, proxy, "/1/0/0.png", 200, "MISS")
		origin.SetSize(hugeSize)
		readers, refused := readSlowly(t, proxy, 16, rowTile), 0
		for _, r := range readers {
			if r.StatusCode == 503 && r.Header.Get("Retry-After") != "" && strings.HasSuffix(r.Header.Get("Cache-Status"), "no-memory") {
				refused++
			} else if r.StatusCode != 200 {
				t.Errorf("a reader got %d %v", r.StatusCode, r.Header)
			}
		}
		if s := proxy.Stats(); refused < 8 || refused == 16 || s.Transfers.Bytes > s.Transfers.Capacity || !s.Origins[0].Healthy {
			t.Errorf("%d were refused, with %+v and %+v", refused, s.Transfers, s.Origins[0].Cause)
		}
		expectAnswer(t, proxy, "/1/0/0.png", 200, "HIT")
		expectAnswer(t, proxy, "/2/0/0.png", 200, "MISS", "X-Forwarded-For", "192.0.2.7")
		readers.leave(t, proxy)
		expectAnswer(t, proxy, "/3/0/0.png", 200, "MISS")
	})
}

func TestAPrivateTileThatIsBeingSentIsGivenToNobodyElse(t *testing.T) {
	origin := rig.StartOrigin(t)
	origin.SetSize(hugeSize)
	origin.SetFault(withHeaders("Cache-Control", "private, max-age=600"))
	proxy := serveLayer(t, origin.Template())
	readers := readSlowly(t, proxy, 1, rowTile)
	origin.Redraw()
	if answer := expectAnswer(t, proxy, rowTile(0), 200, "MISS"); !bytes.Equal(answer.Body, origin.Body(rowTile(0))) {
		t.Error("it got the other client's tile")
	}
	readers.leave(t, proxy)
}

func TestAPurgedTileThatIsBeingSentIsGivenToNobodyElse(t *testing.T) {
	origin := rig.StartOrigin(t)
	origin.SetSize(hugeSize)
	proxy := rig.Serve(t, layerConfig(origin.Template()), "--memory", "4MiB")
	readers := readSlowly(t, proxy, 1, rowTile)
	origin.Redraw()
	if status, _ := purgeCall[struct{}](t, proxy, "POST", "/api/purge", `{"layer": "streets"}`); status/100 != 2 {
		t.Fatalf("the purge gave %d", status)
	}
	if answer := expectAnswer(t, proxy, rowTile(0), 200, "MISS"); !bytes.Equal(answer.Body, origin.Body(rowTile(0))) {
		t.Error("it got the purged tile")
	}
	readers.leave(t, proxy)
}

func TestLargeTilesFromRedisLeaveItsNodeUp(t *testing.T) {
	origin, redis := rig.StartOrigin(t), rig.StartRedis(t)
	origin.SetSize(hugeSize)
	proxy := rig.Serve(t, layerConfig(origin.Template()), "--redis", redis.URL)
	for x := range 24 {
		expectAnswer(t, proxy, rowTile(x), 200, "MISS")
		purgeAwaitTiles(t, proxy, "redis", uint64(x+1))
	}
	// bench/stress has the default timeout, which a machine that stalls would run into.
	cold := rig.Serve(t, layerConfig(origin.Template())+"\ncache: {redis: {timeout: 20s}}", "--redis", redis.URL)
	origin.Forget()
	for x, answer := range askAtOnce(t, cold, 24, rowTile)() {
		if answer.Status != 503 && rig.PNGLabel(answer.Body) != rowTile(x)+" 0" {
			t.Errorf("%s gave %d %.60q", rowTile(x), answer.Status, answer.Body)
		}
	}
	if node := cold.Tier("redis"); node.Hits == 0 || node.Errors > 0 || origin.Count() > 0 || strings.Contains(cold.Log(), "node is down") {
		t.Errorf("%d fetches, and %+v", origin.Count(), node)
	}
}

func TestReadersOfLargeCapabilitiesShareOneCopy(t *testing.T) {
	origin := rig.StartOrigin(t)
	theirs := origin.ServeCatalog(15_000)
	proxy := dropinServe(t, origin.URL+rig.CatalogPath, "limits: {write_timeout: 1h}")
	for _, path := range []string{rig.CatalogPath, "/WMTSCapabilities.xml"} {
		zipped := dropinSend(t, "GET", proxy.URL+path, "", "Host", "tiles", "Accept-Encoding", "gzip")
		reader, err := gzip.NewReader(bytes.NewReader(zipped.Body))
		if err != nil || zipped.Header.Get("Content-Encoding") != "gzip" {
			t.Fatalf("%s: %v and %v", path, zipped.Header, err)
		}
		want, _ := io.ReadAll(reader)
		if path == rig.CatalogPath && !bytes.Equal(want, bytes.ReplaceAll(theirs, []byte(origin.URL), []byte("http://tiles"))) {
			t.Error("the origin's document is not as it was, but for its URLs")
		}
		readSlowly(t, proxy, 20, func(int) string { return path }).expectOneCopy(t, proxy, want)
		if other := proxy.Get(path).Body; !bytes.Equal(other, bytes.ReplaceAll(want, []byte("http://tiles"), []byte(proxy.URL))) {
			t.Errorf("%s: another host name got %.300q", path, other)
		}
	}
}

func TestCapabilitiesAskTheAuthServiceForManyLayersAtOnce(t *testing.T) {
	t.Parallel()
	var asked atomic.Int64
	enough := make(chan struct{})
	open := sync.OnceFunc(func() { close(enough) })
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if asked.Add(1) == 20 {
			open()
		}
		if <-enough; strings.HasSuffix(r.Header.Get("X-Foretile-Layer"), "0") && r.URL.Query().Get("key") != "all" {
			w.WriteHeader(http.StatusForbidden)
		}
	}))
	defer service.Close()
	defer open()
	origin := rig.StartOrigin(t)
	origin.ServeCatalog(200)
	proxy := dropinServe(t, origin.URL+rig.CatalogPath, fmt.Sprintf("defaults: {auth: {url: %q}}", service.URL))
	for key, want := range map[string]int{"some": 180, "all": 200} {
		if layers := bytes.Count(proxy.Get("/WMTSCapabilities.xml?key="+key).Body, []byte("<Layer>")); layers != want {
			t.Errorf("the key %s was shown %d layers, want %d", key, layers, want)
		}
	}
}

func TestRefreshesThatQueueKeepNoRoomFromStaleHits(t *testing.T) {
	origin := rig.StartOrigin(t)
	origin.SetSize(200 << 10)
	proxy := rig.Serve(t, "upstream: {max_requests: 2, timeout: 1h}\n"+layerConfig(origin.Template(), "ttl: 50ms"), "--memory", "8MiB", "--disk", t.TempDir())
	for x := range 200 {
		expectAnswer(t, proxy, rowTile(x), 200, "MISS")
		purgeAwaitTiles(t, proxy, "disk", uint64(x+1))
	}
	origin.SetFault(rig.Hang)
	time.Sleep(60 * time.Millisecond)
	for x := range 200 {
		expectAnswer(t, proxy, rowTile(x), 200, "STALE")
	}
	rig.Eventually(t, "only the fetches in progress to have room", func() bool {
		s := proxy.Stats()
		return s.Origins[0].Queued >= 198 && s.Transfers.Bytes < 1<<20
	})
}

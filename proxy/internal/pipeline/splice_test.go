package pipeline

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"foretile/cache"
	"foretile/config"
	"foretile/internal/splice/splicetest"
	"foretile/proxy/internal/fastpath"
	"foretile/test/rig"
	"foretile/tile/area"
)

// pipeCounter counts the answers that have a pipe.
type pipeCounter struct {
	*Pipeline
	piped atomic.Int64
}

func (c *pipeCounter) Respond(request *fastpath.Request, answer *fastpath.Answer) bool {
	answered := c.Pipeline.Respond(request, answer)
	if answer.Pipe != nil {
		c.piped.Add(1)
	}
	return answered
}

// largeTiles is a client of a proxy whose tiles are gzipped, and over 200 KiB even so.
type largeTiles struct {
	*pipeCounter
	t       *testing.T
	edition atomic.Int64
	zipped  sync.Map // by x and edition
	socket  net.Conn
	reader  *bufio.Reader
}

func (l *largeTiles) plain(x int) []byte {
	name := make([]byte, 200<<10)
	_, _ = rand.NewChaCha8([32]byte{byte(x), byte(l.edition.Load())}).Read(name)
	return append([]byte("\x1a\x84\xc0\x0c\x0a\x80\xc0\x0c"), name...) // a layer with nothing but that name
}

func (l *largeTiles) gzipped(x int) []byte {
	key := [2]int64{int64(x), l.edition.Load()}
	if body, found := l.zipped.Load(key); found {
		return body.([]byte)
	}
	var out bytes.Buffer
	zipper := must(gzip.NewWriterLevel(&out, gzip.NoCompression))
	_, _ = zipper.Write(l.plain(x))
	_ = zipper.Close()
	l.zipped.Store(key, out.Bytes())
	return out.Bytes()
}

func startLargeTiles(t *testing.T, tiers string) *largeTiles {
	splicetest.Pool(t)
	l, origin := &largeTiles{t: t}, rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		var x int
		_, _ = fmt.Sscanf(r.URL.Path, "/8/%d/", &x)
		w.Header().Set("Content-Encoding", "gzip")
		_, _ = w.Write(l.gzipped(x))
	})
	settings := fmt.Sprintf("prefetch: {model: none}\ncache: {%s}\nlayers: {roads: {url: %q}}", tiers, origin.URL+"/{z}/{x}/{y}.pbf")
	l.pipeCounter = &pipeCounter{Pipeline: openPipeline(t, settings)}
	server := fastpath.NewServer(fastpath.Options{Handler: l, Responder: l, Limits: config.Default().Limits, Log: slog.New(slog.DiscardHandler)})
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	go func() { _ = server.Serve(listener) }()
	l.socket = must(net.Dial("tcp", listener.Addr().String()))
	_ = l.socket.SetDeadline(time.Now().Add(rig.Patience))
	l.reader = bufio.NewReader(l.socket)
	t.Cleanup(func() { l.socket.Close(); _ = server.Shutdown(context.Background()) })
	return l
}

const takesGzip = "Accept-Encoding: gzip\r\n"

func (l *largeTiles) ask(x int, header string) {
	fmt.Fprintf(l.socket, "GET /roads/8/%d/0.pbf HTTP/1.1\r\nHost: tiles\r\n%s\r\n", x, header)
}

func (l *largeTiles) expect(status int, want []byte) {
	l.t.Helper()
	response := must(http.ReadResponse(l.reader, nil))
	got := make([]byte, response.ContentLength)
	if must(io.ReadFull(response.Body, got)); response.StatusCode != status || !bytes.Equal(got, want) {
		l.t.Fatalf("got %s and %d bytes that are not the %d wanted; %v", response.Status, len(got), len(want), response.Header)
	}
}

func TestSplicedTilesAreTheSameToEveryClient(t *testing.T) {
	for _, c := range []struct {
		name, tiers string
		count       int
	}{
		{"memory", "memory: {size: 16MiB}", 4},
		// Of so many tiles, some share a slot in the doorkeeper of so small a memory, and so stay on disk.
		{"disk", "memory: {size: 1MiB}, disk: {path: DIR}", 60},
	} {
		t.Run(c.name, func(t *testing.T) {
			l, count := startLargeTiles(t, strings.ReplaceAll(c.tiers, "DIR", t.TempDir())), c.count
			round := func(header string, status int, body func(x int) []byte) {
				for x := range count { // unread meanwhile, so that the socket fills
					l.ask(x, header)
				}
				for x := range count {
					l.expect(status, body(x))
				}
			}
			for range 2 {
				for before := l.piped.Load(); l.piped.Load() < before+10; {
					round(takesGzip, http.StatusOK, l.gzipped)
				}
				round("", http.StatusOK, l.plain)
				round(takesGzip+"If-None-Match: *\r\n", http.StatusNotModified, func(int) []byte { return nil })
				l.edition.Add(1)
				must(l.cache.Purge(t.Context(), cache.PurgeRequest{Selector: area.Selector{Layer: "roads"}}, nil))
			}
			rig.Eventually(t, "all room to be given back", func() bool { return l.snapshot().Transfers.Bytes == 0 })
		})
	}
}

package pipeline

import (
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"foretile/config"
	"foretile/proxy/fastpath"
	"foretile/test/rig"
)

// FuzzBothPathsAgree sends the same bytes, cut into the same pieces, to a server
// with the hit loop and to one without.
func FuzzBothPathsAgree(f *testing.F) {
	p, _ := newTestProxy(f)
	hit := "GET /1/0/0.png HTTP/1.1\r\nHost: a\r\n\r\n"
	with := func(lines string) string { return strings.TrimSuffix(hit, "\r\n") + lines + "\r\n\r\n" }
	for _, seed := range []string{
		hit, hit + hit + "GET /nothing HTTP/1.1\r\nHost: a\r\n\r\n" + hit, hit + "\r\n" + hit,
		with("If-None-Match: " + p.get("/1/0/0.png").Header().Get("Etag")), with("If-None-Match: \"a\"\r\nif-none-match: *"),
		with("Connection: close") + hit, with("Connection: Keep-Alive") + hit, with("Range: bytes=0-9"), with("Pragma: no-cache"),
		with("Content-Length: 36") + hit + hit, with("Content-Length: 0\r\nContent-Length: 36") + hit, with("Content-Length : 36") + hit,
		with("Transfer-Encoding: chunked") + "0\r\n\r\n" + hit, with("Expect: 100-continue") + hit, with("Upgrade: h2c") + hit,
		with("Host: b"), with("X: a\r\n b") + hit, with("X: a\x00b"), with("X:\ta\t") + hit, with("X: " + strings.Repeat("x", 9000)),
		with("If-None-Match: *") + hit + with("If-None-Match: *") + with("If-None-Match: 1") + hit, "GET /default/1/0/0 HTTP/1.1\r\nHost: a\r\n\r\n",
		hit + strings.Replace(with("If-None-Match: *"), "GET", "HEAD", 1) + with("If-None-Match: *"),
		"GET /1/0", hit + "GET /1/0/0.png HTTP/1.1\r\nHo", hit + "\n", "G",
		with("Via: " + p.via), strings.Replace(hit, "GET", "HEAD", 1) + hit, strings.Replace(hit, "GET", "OPTIONS", 1) + hit,
		strings.Replace(with("Content-Length: 2"), "GET", "POST", 1) + "ab\r\n" + hit,
		strings.ReplaceAll(hit, "\r", "") + hit, strings.Replace(hit, "1.1", "1.0", 1) + hit, "GET /1/0/0.png HTTP/1.1\r\n\r\n",
		"GET http://b/1/0/0.png HTTP/1.1\r\nHost: a\r\n\r\n", "GET /1/0/%30.png?%zz HTTP/1.1\r\nHost: a\r\n\r\n", "GET /1/0/%zz HTTP/1.1\r\nHost: a\r\n\r\n",
		"GET /1/1/1.png HTTP/1.1\r\nHost: a\r\nOrigin: x\r\n\r\nGET /tile?L=1&X=0&Y=0 HTTP/1.1\r\nHost: a\r\n\r\n",
		"GET /roads/1/0/0 HTTP/1.1\r\nHost: a\r\nAccept-Encoding: gzip\r\n\r\nGET /roads/1/0/0 HTTP/1.1\r\nHost: a\r\n\r\n",
		"GET /guarded/1/0/0 HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer sesame\r\n\r\nGET /guarded/1/0/0 HTTP/1.1\r\nHost: a\r\n\r\n",
	} {
		f.Add(seed, uint8(0))
		f.Add(seed, uint8(7))
	}
	fast, slow := listenWith(f, p, p), listenWith(f, p, nil)
	f.Fuzz(func(t *testing.T, sent string, pieceSize uint8) {
		if len(sent) > fastpath.MaxHeadBytes { // net/http's own limit depends on how the bytes are cut
			return
		}
		converse(t, slow, sent, 0) // so that both find the tiles cached
		want, got := converse(t, slow, sent, int(pieceSize)), converse(t, fast, sent, int(pieceSize))
		if got != want {
			t.Fatalf("the hit loop gave\n%q\nand net/http gave\n%q", got, want)
		}
	})
}

func listenWith(t testing.TB, p *Proxy, responder fastpath.Responder) string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	// net/http takes converse's end of input for a client that has left, and would drop its misses.
	patient := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p.ServeHTTP(w, r.WithContext(context.WithoutCancel(r.Context())))
	})
	server := fastpath.NewServer(fastpath.Options{Handler: patient, Responder: responder, Limits: config.Default().Limits, Log: slog.New(slog.DiscardHandler)})
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Shutdown(t.Context()) })
	return listener.Addr().String()
}

var (
	responseHead = regexp.MustCompile(`HTTP/1\.[01] \d{3} [^\r]*\r\n([^\r]+\r\n)*\r\n`)
	varyingValue = regexp.MustCompile(`Date: [^\r]*|Age: \d+|ttl=\d+|max-age=\d+|127\.0\.0\.1:\d+`)
)

// converse returns all that a server answers, with its header lines sorted and their clocks removed.
func converse(t *testing.T, address, sent string, pieceSize int) string {
	socket := must(net.Dial("tcp", address)).(*net.TCPConn)
	defer socket.Close()
	_ = socket.SetDeadline(time.Now().Add(rig.Patience))
	go func() {
		if pieceSize == 0 {
			pieceSize = len(sent) + 1
		}
		for piece := range slices.Chunk([]byte(sent), pieceSize) {
			_, _ = socket.Write(piece)
			runtime.Gosched()
		}
		_ = socket.CloseWrite()
	}()
	answers, err := io.ReadAll(socket)
	if failure, ok := err.(net.Error); ok && failure.Timeout() { //nolint:errorlint // a socket returns it bare
		t.Fatalf("the server neither answered nor closed, after %q", answers)
	}
	return responseHead.ReplaceAllStringFunc(varyingValue.ReplaceAllString(string(answers), "_"), func(head string) string {
		lines := strings.Split(head, "\r\n")
		slices.Sort(lines[1:])
		return strings.Join(lines, "\n")
	})
}

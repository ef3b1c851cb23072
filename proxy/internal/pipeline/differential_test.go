package pipeline

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"foretile/cache"
	"foretile/config"
	"foretile/proxy/internal/fastpath"
	"foretile/test/rig"
	"foretile/tile/area"
)

// FuzzBothPathsAgree sends the same bytes, cut into the same pieces, to a server with the fast
// path and to one without: first with empty caches and then again, in drop-in mode and out of it, over TLS or not.
func FuzzBothPathsAgree(f *testing.F) {
	pairs := startPairs(f, 1024)
	p := pairs[0][1].Pipeline
	get := func(target string, lines ...string) string {
		return "GET " + target + " HTTP/1.1\r\n" + strings.Join(append(lines, "Host: a"), "\r\n") + "\r\n\r\n"
	}
	hit := "GET /1/0/0.png HTTP/1.1\r\nHost: a\r\n\r\n"
	with := func(lines string) string { return strings.TrimSuffix(hit, "\r\n") + lines + "\r\n\r\n" }
	signer := rig.SecretSigner(rig.TokenSecret)
	token, expired, forged := signer.Token(rig.Claims{"sub": "ada"}), signer.Token(rig.Claims{"exp": 1}), rig.NoSigner("HS256").Token(nil)
	for _, seed := range []string{
		get(groupTile+"&key="+token) + get(groupTile+"&key="+expired) + get(groupTile+"&key="+forged) + get(groupTile, "Authorization: Bearer "+token) + get(groupTile),
		hit, hit + hit + "GET /nothing HTTP/1.1\r\nHost: a\r\n\r\n" + hit, hit + "\r\n" + hit,
		with("If-None-Match: " + p.get("/1/0/0.png").Header().Get("Etag")), with("If-None-Match: \"a\"\r\nif-none-match: *"),
		with("Connection: close") + hit, with("Connection: Keep-Alive") + hit, with("Range: bytes=0-9"), with("Pragma: no-cache"),
		with("Content-Length: 36") + hit + hit, with("Content-Length: 0\r\nContent-Length: 36") + hit, with("Content-Length : 36") + hit,
		with("Transfer-Encoding: chunked") + "0\r\n\r\n" + hit, with("Expect: 100-continue") + hit, with("Upgrade: h2c") + hit,
		with("Host: b"), with("X: a\r\n b") + hit, with("X: a\x00b"), with("X:\ta\t") + hit, with("X: " + strings.Repeat("x", 9000)),
		with("If-None-Match: *") + hit + with("If-None-Match: *") + with("If-None-Match: 1") + hit, "GET /default/1/0/0 HTTP/1.1\r\nHost: a\r\n\r\n",
		hit + strings.Replace(with("If-None-Match: *"), "GET", "HEAD", 1) + with("If-None-Match: *"),
		"GET /1/0", hit + "GET /1/0/0.png HTTP/1.1\r\nHo", hit + "\n", "G",
		with("Via: " + ownVia), strings.Replace(hit, "GET", "HEAD", 1) + hit, strings.Replace(hit, "GET", "OPTIONS", 1) + hit,
		strings.Replace(with("Content-Length: 2"), "GET", "POST", 1) + "ab\r\n" + hit,
		strings.ReplaceAll(hit, "\r", "") + hit, strings.Replace(hit, "1.1", "1.0", 1) + hit, "GET /1/0/0.png HTTP/1.1\r\n\r\n",
		"GET http://b/1/0/0.png HTTP/1.1\r\nHost: a\r\n\r\n", "GET /1/0/%30.png?%zz HTTP/1.1\r\nHost: a\r\n\r\n", "GET /1/0/%zz HTTP/1.1\r\nHost: a\r\n\r\n",
		"GET /1/1/1.png HTTP/1.1\r\nHost: a\r\nOrigin: x\r\n\r\nGET /tile?L=1&X=0&Y=0 HTTP/1.1\r\nHost: a\r\n\r\n",
		"GET /roads/1/0/0 HTTP/1.1\r\nHost: a\r\nAccept-Encoding: gzip\r\n\r\nGET /roads/1/0/0 HTTP/1.1\r\nHost: a\r\n\r\n",
		"GET /guarded/1/0/0 HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer sesame\r\n\r\nGET /guarded/1/0/0 HTTP/1.1\r\nHost: a\r\n\r\n",
		get("/1/0/1.png") + hit + get("/1/0/1.png"), get(siteTile) + get("/topp:roads/5/16/11.png"), get(siteTile, "Cookie: JSESSIONID=ann") + get(siteTile),
		get(siteTile+"?authkey=ann") + get(siteTile, "Authorization: Basic YW5uOg=="), get(groupTile) + get(groupTile+"&key=sesame") + get(groupTile),
		get(groupTile, "Authorization: Bearer sesame") + get(groupTile, "Authorization: Bearer wrong"), get(strings.Replace(siteTile, "/20.", "/99.", 1)) + hit,
		get(strings.Replace(siteTile, "roads", "staff", 1)) + get(siteTile), get("/geoserver/web/") + get(siteTile),
	} {
		for _, overTLS := range []bool{false, true} {
			f.Add(seed, uint8(0), overTLS)
			f.Add(seed, uint8(7), overTLS)
		}
	}
	f.Fuzz(func(t *testing.T, sent string, pieceSize uint8, overTLS bool) {
		// net/http's own limit depends on how the bytes are cut, and HTTP/2 has a fuzz test of its own.
		if len(sent) > fastpath.MaxHeadBytes || strings.HasPrefix(sent, "PRI * HTTP/2.0") {
			return
		}
		for mode, pair := range pairs {
			fast, slow := pair[0], pair[1]
			fast.purgeAll(t)
			slow.purgeAll(t)
			for _, round := range []string{"cold", "warm"} {
				before := fast.Stats().FastPath
				want, got := converse(t, slow, sent, int(pieceSize), overTLS), converse(t, fast, sent, int(pieceSize), overTLS)
				if got != want {
					t.Fatalf("mode %d, %s: the fast path gave\n%q\nand net/http gave\n%q", mode, round, got, want)
				}
				if left := fast.leftToHTTP.Swap(nil); left != nil {
					t.Fatalf("mode %d, %s: the fast path left the tile %s to net/http", mode, round, *left)
				}
				if round == "warm" && strings.HasPrefix(sent, hit) && fast.Stats().FastPath == before {
					t.Fatalf("mode %d: the fast path answered no hit", mode)
				}
			}
		}
	})
}

// ownVia stands for each server's own Via header.
const ownVia = "1.1 foretile-itself0000"

// startPairs returns a server with the fast path and one without, for each mode: with
// only our own layers, in drop-in mode, and in drop-in mode with a guarded layer.
func startPairs(t testing.TB, tileBytes int) (pairs [][2]*server) {
	origin, site := startSteadyOrigin(t, tileBytes), startOddSite(t)
	for _, mode := range []struct {
		site *rig.GeoServer
		key  string
	}{{nil, ""}, {site, ""}, {site, "sesame"}} {
		pairs = append(pairs, [2]*server{listen(t, newPipeline(t, origin, mode.site, mode.key), true), listen(t, newPipeline(t, origin, mode.site, mode.key), false)})
	}
	return pairs
}

// server is a pipeline behind two listeners. It notices a tile that the fast path could have answered and did not.
type server struct {
	*Pipeline
	plainAddress, tlsAddress string
	certificate              *rig.Certificate
	declined                 atomic.Bool
	leftToHTTP               atomic.Pointer[string]
}

func listen(t testing.TB, p *Pipeline, fast bool) *server {
	s := &server{Pipeline: p, certificate: rig.NewCertificate(t)}
	options := fastpath.Options{Handler: s}
	if fast {
		options.Responder = s
	}
	_, s.plainAddress = startFront(t, options)
	options.TLS = s.certificate.TLS()
	_, s.tlsAddress = startFront(t, options)
	return s
}

func startFront(t testing.TB, options fastpath.Options) (front *fastpath.Server, address string) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	options.Limits, options.Log = config.Default().Limits, slog.New(slog.DiscardHandler)
	front = fastpath.NewServer(options)
	go func() { _ = front.Serve(listener) }()
	t.Cleanup(func() { _ = front.Shutdown(t.Context()) })
	return front, listener.Addr().String()
}

// endpoint returns the arguments for rig.Dial.
func (s *server) endpoint(overTLS bool) (string, *rig.Certificate) {
	if overTLS {
		return s.tlsAddress, s.certificate
	}
	return s.plainAddress, nil
}

// Both ways in take converse's end of input for a client that has left, and would drop its misses.
func (s *server) Respond(request *fastpath.Request, answer *fastpath.Answer) bool {
	answered := s.Pipeline.Respond(request, answer)
	if later := answer.Later; later != nil {
		answer.Later = func(ctx context.Context) (fastpath.Answer, error) { return later(context.WithoutCancel(ctx)) }
	}
	s.declined.Store(!answered)
	return answered
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	declined := s.declined.Swap(false)
	if r.Header.Get(readBodyFirst) != "" {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			panic(http.ErrAbortHandler)
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
	}
	s.Pipeline.ServeHTTP(w, r.WithContext(context.WithoutCancel(r.Context())))
	if isTile := w.Header().Get("Age") != ""; declined && isTile {
		s.leftToHTTP.Store(&r.RequestURI)
	}
}

func (s *server) purgeAll(t *testing.T) {
	for _, layer := range s.catalog.Layers() {
		must(s.cache.Purge(t.Context(), cache.PurgeRequest{Selector: area.Selector{Layer: layer.Name}}, nil))
	}
}

var (
	responseHead = regexp.MustCompile(`HTTP/1\.[01] \d{3} [^\r]*\r\n([^\r]+\r\n)*\r\n`)
	varyingValue = regexp.MustCompile(`Date: [^\r]*|Age: \d+|ttl=\d+|max-age=\d+|"version":\d+|127\.0\.0\.1:\d+`)
	// Whether a document was cached depends on the time since the last input.
	documentStatus = regexp.MustCompile(`(?m)^(X-Cache|Cache-Status): .*$`)
)

// converse returns all that a server answers, with its header lines sorted and their clocks removed.
func converse(t *testing.T, s *server, sent string, pieceSize int, overTLS bool) string {
	sent = strings.ReplaceAll(sent, ownVia, s.via)
	address, certificate := s.endpoint(overTLS)
	socket := rig.Dial(t, address, certificate, "http/1.1")
	defer socket.Close()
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
		if head = strings.Join(lines, "\n"); strings.Contains(head, "private, no-cache") {
			return documentStatus.ReplaceAllString(head, "")
		}
		return head
	})
}

package fastpath

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"sort"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"foretile/config"
	"foretile/internal/budget"
	"foretile/test/rig"
)

var bigBody = bytes.Repeat([]byte("0123456789abcdef"), 1<<20)

// namer answers /hit and /big from the loop, and everything with the name of the path that served it.
type namer struct{}

func (namer) Respond(request *Request, answer *Answer) bool {
	switch request.Target {
	case "/hit":
		answer.Body = []byte("loop")
	case "/big":
		answer.Body = bigBody
	case "/late", "/failing", "/never":
		target := strings.Clone(request.Target)
		answer.Later = func(ctx context.Context) (Answer, error) {
			time.Sleep(rand.N(2 * watchAfter))
			if target == "/never" {
				<-ctx.Done()
			}
			if target != "/late" {
				return Answer{}, errors.New(target)
			}
			return Answer{Status: 200, Header: []byte("Content-Length: 4\r\n"), Body: []byte("late")}, nil
		}
		return true
	case "/panic":
		panic("on purpose")
	default:
		return false
	}
	answer.Status, answer.Header = 200, fmt.Appendf(answer.Header, "Content-Length: %d\r\n", len(answer.Body))
	return true
}

func (namer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	fmt.Fprintf(w, "http%s %v", body, Failure(r.Context()))
}

// opaqueListener hides that its connections are TCP, so that they are read and written as on any system.
type opaqueListener struct{ net.Listener }

func (l opaqueListener) Accept() (net.Conn, error) {
	socket, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return struct{ rig.Socket }{socket.(rig.Socket)}, nil
}

// testServer is a running Server, and the way to reach it.
type testServer struct {
	*Server
	address     string
	certificate *rig.Certificate // nil without TLS
	// isBorrowing says that the budget takes room from the memory tier.
	isBorrowing *atomic.Bool
}

// freeBytes returns how much more memory the budget could count before it took room from the memory tier.
func (s testServer) freeBytes() int {
	return sort.Search(1<<30, func(more int) bool {
		s.Budget.Account(more)
		defer s.Budget.Account(-more)
		return s.isBorrowing.Load()
	})
}

// answerer is both ways to answer.
type answerer interface {
	Responder
	http.Handler
}

// onEverySocket runs a test with a server of its own for each way of using a socket, with TLS and without.
func onEverySocket[A answerer](t *testing.T, newAnswerer func() A, adjust func(*config.Limits), test func(*testing.T, testServer, A)) {
	t.Parallel()
	for _, name := range []string{"native", "portable", "native TLS", "portable TLS"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			answers := newAnswerer()
			options := Options{Handler: answers, Responder: answers, Limits: config.Default().Limits, Log: slog.New(slog.DiscardHandler)}
			options.Limits.HeaderTimeout, options.Limits.IdleTimeout, options.Limits.WriteTimeout = time.Hour, time.Hour, time.Hour
			if adjust != nil {
				adjust(&options.Limits)
			}
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			if err != nil {
				t.Fatal(err)
			}
			server := testServer{address: listener.Addr().String(), isBorrowing: new(atomic.Bool)}
			options.Budget = budget.New(0, func(borrowed func() int64) { server.isBorrowing.Store(borrowed() > 0) })
			if strings.HasPrefix(name, "portable") {
				listener = opaqueListener{listener}
			}
			if strings.HasSuffix(name, "TLS") {
				server.certificate = rig.NewCertificate(t)
				options.TLS = server.certificate.TLS()
			}
			server.Server = NewServer(options)
			go func() { _ = server.Serve(listener) }()
			t.Cleanup(func() { _ = server.Shutdown(t.Context()) })
			test(t, server, answers)
		})
	}
}

// overHTTP1 is onEverySocket with a namer. dial opens a connection.
func overHTTP1(t *testing.T, adjust func(*config.Limits), test func(t *testing.T, server *Server, dial func() *client)) {
	onEverySocket(t, func() namer { return namer{} }, adjust, func(t *testing.T, server testServer, _ namer) {
		test(t, server.Server, func() *client {
			socket := rig.Dial(t, server.address, server.certificate)
			return &client{t, socket, bufio.NewReader(socket)}
		})
	})
}

type client struct {
	t      *testing.T
	socket rig.Socket
	reader *bufio.Reader
}

func get(target string) string { return "GET " + target + " HTTP/1.1\r\nHost: tiles\r\n\r\n" }

func (c *client) send(text string) { _, _ = io.WriteString(c.socket, text) }

func (c *client) expect(bodies ...string) {
	c.t.Helper()
	for _, want := range bodies {
		response, err := http.ReadResponse(c.reader, nil)
		if err != nil {
			c.t.Fatalf("waiting for %.20q: %v", want, err)
		}
		if body, _ := io.ReadAll(response.Body); !strings.HasPrefix(string(body), want) {
			c.t.Fatalf("got %.40q, want %.40q", body, want)
		}
	}
}

func (c *client) expectEnd() {
	c.t.Helper()
	if _, err := io.Copy(io.Discard, c.reader); err != nil && err.(net.Error).Timeout() { //nolint:errorlint // a socket returns it bare
		c.t.Fatal("the connection stayed open")
	}
}

func expectOpen(t *testing.T, server *Server, want int64) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint(want, " open connections"), func() bool { open, _ := server.Connections(); return open == want })
}

func TestTheConnectionComesBackAfterAMiss(t *testing.T) {
	overHTTP1(t, nil, func(_ *testing.T, _ *Server, dial func() *client) {
		c := dial()
		post := "POST /hit HTTP/1.1\r\nHost: tiles\r\nContent-Length: 34\r\n\r\n" + get("/hit")
		for range 50 {
			for _, step := range [][2]string{{get("/hit"), "loop"}, {get("/miss"), "http"}, {post, "httpGET /hit"}} {
				c.send(step[0])
				c.expect(step[1])
			}
		}
		c.send(strings.Repeat(get("/hit")+get("/miss")+post+"\r\n", 50))
		for range 50 {
			c.expect("loop", "http", "httpGET /hit")
		}
	})
}

func TestDeferredAnswersKeepTheirOrder(t *testing.T) {
	overHTTP1(t, nil, func(t *testing.T, server *Server, dial func() *client) {
		c := dial()
		for range 20 {
			for _, target := range []string{"/late", "/failing", "/miss", "/hit"} {
				c.send(get(target))
				time.Sleep(time.Millisecond)
			}
			c.expect("late", "http /failing", "http <nil>", "loop")
		}
		c.send(get("/never"))
		c.socket.Close()
		expectOpen(t, server, 0)
	})
}

func TestAnEndThatArrivesWithARequestIsNoticed(t *testing.T) {
	overHTTP1(t, nil, func(t *testing.T, server *Server, dial func() *client) {
		for range 100 {
			c := dial()
			c.send(get("/hit"))
			c.expect("loop")
			c.send(get("/hit"))
			_ = c.socket.CloseWrite()
			c.expect("loop")
			c.expectEnd()
		}
		expectOpen(t, server, 0)
	})
}

func TestABodyLargerThanTheSocketBufferArrivesWhole(t *testing.T) {
	overHTTP1(t, nil, func(t *testing.T, server *Server, dial func() *client) {
		c := dial()
		c.send(get("/big") + get("/hit") + get("/big"))
		c.expect(string(bigBody), "loop", string(bigBody))
		rig.Eventually(t, "an empty backlog", func() bool { return server.backlog.bytes.Load() == 0 })
	})
}

func TestUnfinishedHeadsTimeOut(t *testing.T) {
	overHTTP1(t, func(l *config.Limits) { l.HeaderTimeout = 2 * time.Second }, func(t *testing.T, server *Server, dial func() *client) {
		silent, trickling := dial(), dial()
		go func() {
			for trickling.send(get("/hit") + "GET /hit HTTP/1.1\r\nX: "); t.Context().Err() == nil; time.Sleep(20 * time.Millisecond) {
				trickling.send("x")
			}
		}()
		silent.expectEnd()
		trickling.expectEnd()
		expectOpen(t, server, 0)
	})
}

func TestIdleAndStalledConnectionsTimeOut(t *testing.T) {
	short := func(l *config.Limits) { l.IdleTimeout, l.WriteTimeout = 200*time.Millisecond, 200*time.Millisecond }
	overHTTP1(t, short, func(t *testing.T, server *Server, dial func() *client) {
		for _, target := range []string{"/hit", "/miss", "/big"} {
			c := dial()
			c.send(get(target))
			_, _ = c.reader.Peek(1)
		}
		expectOpen(t, server, 0)
	})
}

func TestLimitsRefuseQuickly(t *testing.T) {
	overHTTP1(t, func(l *config.Limits) { l.MaxConnections = 1 }, func(t *testing.T, server *Server, dial func() *client) {
		first := dial()
		expectOpen(t, server, 1)
		if server.TLS == nil { // with it, the handshake fails
			dial().expect("too many connections (limits.max_connections)\n")
		}
		first.send("GET /hit HTTP/1.1\r\nHost: tiles\r\nX: " + strings.Repeat("x", 2*MaxHeadBytes) + "\r\n\r\n")
		first.expect("431")
	})
}

func TestAPanicEndsOneConnection(t *testing.T) {
	overHTTP1(t, nil, func(t *testing.T, server *Server, dial func() *client) {
		c := dial()
		c.send(get("/panic"))
		c.expectEnd()
		expectOpen(t, server, 0)
		c = dial()
		c.send(get("/hit"))
		c.expect("loop")
	})
}

// FuzzParse says nothing about a request that is taken for unframed, so this pins what each one is.
func TestRequestsAreSortedByKind(t *testing.T) {
	const start = "GET /1/2/3.png HTTP/1.1\r\nHost: a\r\n"
	for text, want := range map[string]kind{
		start + "If-None-Match:  \"a\" \r\n\r\n":     plain,
		start + "Connection: keep-alive\r\n\r\n":     plain,
		start:                                        incomplete,
		start + "Connection: close\r\n\r\n":          framed,
		start + "Content-Length: 2\r\n\r\nab":        framed,
		"HEAD / HTTP/1.1\r\nHost: a\r\n\r\n":         framed,
		start + "Transfer-Encoding: chunked\r\n\r\n": unframed,
		start + "Bad Name: 1\r\n\r\n":                unframed,
		"G(T / HTTP/1.1\r\nHost: a\r\n\r\n":          unframed,
		"GET / HTTP/1.0\r\n\r\n":                     unframed,
	} {
		if got, _ := new(Request).parse([]byte(text)); got != want {
			t.Errorf("%q is of kind %d, want %d", text, got, want)
		}
	}
}

// FuzzParse checks that net/http reads every request that we call plain or framed as we do.
func FuzzParse(f *testing.F) {
	f.Add(get("/1/2/3.png?a=%zz"))
	f.Add("GET /%41 HTTP/1.1\r\nhost: a:1\r\nIf-None-Match:  \"a\" \r\nX:\r\n\r\nGET")
	f.Add("PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nabc")
	f.Add("GET / HTTP/1.1\r\nHost: a\r\nX: 1\r\n folded\r\n\r\n")
	f.Fuzz(func(t *testing.T, text string) {
		var ours Request
		found, length := ours.parse([]byte(text))
		if found == incomplete || found == unframed || length > int64(len(text)) {
			return
		}
		reader := bufio.NewReader(strings.NewReader(text))
		theirs, err := http.ReadRequest(reader)
		if err != nil {
			if found == plain {
				t.Fatalf("net/http refuses a plain request: %v", err)
			}
			return
		}
		_, _ = io.Copy(io.Discard, theirs.Body)
		if rest, _ := io.ReadAll(reader); string(rest) != text[length:] || theirs.RequestURI != ours.Target {
			t.Fatalf("we read %q and left %q; net/http read %q and left %q", ours.Target, text[length:], theirs.RequestURI, rest)
		}
		for _, field := range ours.Fields {
			if found == plain && !Is(field.Name, "host") && !strings.Contains("\n"+strings.Join(theirs.Header.Values(field.Name), "\n")+"\n", "\n"+field.Value+"\n") {
				t.Fatalf("we read %q, and net/http %q", field, theirs.Header)
			}
		}
	})
}

package fastpath

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"foretile/config"
	"foretile/test/rig"
)

// sizer answers /WAY/SIZE with bodyOf(SIZE), in the way named, and counts what the loop owes it.
type sizer struct {
	lookups, holds, waiting atomic.Int64
	// release lets the answers of /gated go.
	release chan struct{}
}

func bodyOf(size int) []byte { return bigBody[size%13:][:size] }

func parseTarget(target string) (way string, size int) {
	way, number, _ := strings.Cut(target[1:], "/")
	size, _ = strconv.Atoi(number)
	return way, size
}

func (s *sizer) Release() { s.holds.Add(-1) }

func (s *sizer) fill(answer *Answer, body []byte) {
	s.holds.Add(1)
	answer.Status, answer.Body, answer.Hold = http.StatusOK, body, s
	answer.Header = fmt.Appendf(answer.Header, "Content-Length: %d\r\nContent-Type: image/%d\r\n", len(body), len(body)%50)
}

func (s *sizer) Respond(request *Request, answer *Answer) bool {
	s.lookups.Add(1)
	switch way, size := parseTarget(request.Target); way {
	case "hit":
		s.fill(answer, bodyOf(size))
	case "spare":
		answer.Spare = append(answer.Spare[:0], bodyOf(size)...)
		s.fill(answer, answer.Spare)
	case "late", "gated", "failing":
		s.waiting.Add(1)
		answer.Abandon = func() { s.waiting.Add(-1) }
		answer.Later = func(ctx context.Context) (later Answer, _ error) {
			defer s.waiting.Add(-1)
			if way == "gated" {
				select {
				case <-s.release:
				case <-ctx.Done():
				}
			}
			if way == "failing" {
				return later, errors.New("on purpose")
			}
			s.fill(&later, bodyOf(size))
			return later, nil
		}
	case "panic":
		panic("on purpose")
	default:
		return false
	}
	return true
}

func (s *sizer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	way, size := parseTarget(r.URL.Path)
	w.Header().Set("Content-Type", fmt.Sprint("image/", size%50))
	control := http.NewResponseController(w)
	switch way {
	case "echo":
		if size > 0 {
			_ = control.SetReadDeadline(time.Now().Add(time.Duration(size) * time.Millisecond))
		}
		if _, err := io.Copy(w, r.Body); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
		}
	case "deaf":
		<-r.Context().Done()
	case "events":
		_, _ = io.WriteString(w, "first")
		_ = control.Flush()
		<-s.release
		w.Header().Set(http.TrailerPrefix+"Sum", "12")
	case "abort":
		_, _ = w.Write(bodyOf(size))
		panic(http.ErrAbortHandler)
	default:
		_, _ = w.Write(bodyOf(size))
	}
}

// http2Test is one run of a test of HTTP/2.
type http2Test struct {
	*testing.T
	testServer
	*sizer
	clients []*rig.HTTP2
}

// overHTTP2 also checks that the server keeps nothing once its clients have gone.
func overHTTP2(t *testing.T, adjust func(*config.Limits), test func(*http2Test)) {
	newSizer := func() *sizer { return &sizer{release: make(chan struct{})} }
	onEverySocket(t, newSizer, adjust, func(t *testing.T, server testServer, answers *sizer) {
		h := &http2Test{T: t, testServer: server, sizer: answers}
		test(h)
		for _, c := range h.clients {
			c.Socket.Close()
		}
		expectOpen(t, server.Server, 0)
		h.await("the holds", answers.holds.Load, 0)
		h.await("the deferred answers", answers.waiting.Load, 0)
		h.await("the goroutines", server.running.Load, 0)
		h.await("the backlog", server.backlog.bytes.Load, 0)
	})
}

func (t *http2Test) await(what string, count func() int64, want int64) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint(what, " to be ", want), func() bool { return count() == want })
}

func (t *http2Test) dial(settings ...http2.Setting) *rig.HTTP2 {
	c := rig.DialHTTP2(t, t.address, t.certificate, settings...)
	t.clients = append(t.clients, c)
	return c
}

func (t *http2Test) connections() (all []*http2Conn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for c := range t.looping {
		all = append(all, c.http2)
	}
	return all
}

// dialWide opens a connection whose windows never close.
func (t *http2Test) dialWide() *rig.HTTP2 {
	c := t.dial(window(math.MaxInt32))
	_ = c.WriteWindowUpdate(0, math.MaxInt32-defaultWindow)
	return c
}

func window(size uint32) http2.Setting {
	return http2.Setting{ID: http2.SettingInitialWindowSize, Val: size}
}

func (t *http2Test) expectBody(s *rig.Stream, size int) {
	t.Helper()
	if !s.Ended || s.Status != http.StatusOK || !bytes.Equal(s.Body, bodyOf(size)) || s.Header.Get("Content-Type") != fmt.Sprint("image/", size%50) {
		t.Fatalf("stream %d has status %d, reset %q, %v and %d bytes; want the body of %d", s.ID, s.Status, s.Reset, s.Header, len(s.Body), size)
	}
}

func (t *http2Test) expectReset(s *rig.Stream, code http2.ErrCode) {
	t.Helper()
	if s.Reset != code.String() {
		t.Fatalf("stream %d has status %d and reset %q, want %v", s.ID, s.Status, s.Reset, code)
	}
}

// post begins a request whose body is yet to be sent.
func post(c *rig.HTTP2, path string, headers ...string) *rig.Stream {
	s := c.NewStream()
	block := c.Encode(append([]string{":method", "POST", ":scheme", "http", ":path", path}, headers...)...)
	_ = c.WriteHeaders(http2.HeadersFrameParam{StreamID: s.ID, BlockFragment: block, EndHeaders: true})
	return s
}

// fillSocket asks for more than the socket holds, and returns once the server is waiting for room.
func (t *http2Test) fillSocket(c *rig.HTTP2) (big []*rig.Stream) {
	for range 3 {
		big = append(big, c.Ask("/hit/16000000"))
	}
	c.Flush()
	rig.Eventually(t, "a backlog", func() bool { return t.backlog.bytes.Load() > 0 })
	return big
}

func TestEveryStreamGetsItsOwnBody(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		random := rand.New(rand.NewPCG(1, 2))
		ways := []string{"hit", "hit", "spare", "spare", "late", "failing", "handler"}
		for _, c := range []*rig.HTTP2{t.dial(window(100)), t.dial(), t.dialWide(), t.dial(http2.Setting{ID: http2.SettingHeaderTableSize, Val: 100})} {
			for range 3 {
				sizes, streams := map[*rig.Stream]int{}, []*rig.Stream{}
				for range 100 {
					size := random.IntN(1 << random.IntN(19))
					s := c.Ask(fmt.Sprintf("/%s/%d", ways[random.IntN(len(ways))], size))
					if random.IntN(5) == 0 {
						_ = c.WriteRSTStream(s.ID, http2.ErrCodeCancel)
					} else {
						sizes[s], streams = size, append(streams, s)
					}
				}
				c.Await(streams...)
				for s, size := range sizes {
					t.expectBody(s, size)
				}
			}
		}
	})
}

func TestNothingHoldsUpAHit(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		c := t.dial(window(20_000))
		_ = c.WriteWindowUpdate(0, 1<<30)
		for range 40 {
			c.Ask("/gated/1")
			c.Ask("/deaf")
			c.Ask("/hit/100000") // whose window is never opened again
		}
		t.expectBody(c.Get("/hit/1000"), 1000)
	})
}

func TestAHitGoesBetweenTheTurnsOfLargeBodies(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		c := t.dialWide()
		big := t.fillSocket(c)
		hit := c.Ask("/hit/1000")
		c.Flush()
		t.await("the lookups", t.lookups.Load, 4)
		c.Await(hit)
		if big[0].Over() {
			t.Error("the hit waited for a whole large body")
		}
		c.Await(big...)
		t.expectBody(big[2], 16000000)
	})
}

func TestTilesCrossASlowLinkOneAfterAnother(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		c := t.dial(window(1 << 20))
		var view []*rig.Stream
		for range 20 {
			view = append(view, c.Ask("/late/100000"))
		}
		c.ReadUntil(func() bool { return !slices.ContainsFunc(view, func(s *rig.Stream) bool { return s.Status == 0 }) })
		for range 30 {
			_ = c.WriteWindowUpdate(0, 10_000)
			c.Ping()
		}
		c.Ping()
		if whole := slices.DeleteFunc(view, func(s *rig.Stream) bool { return !s.Ended }); len(whole) != 3 {
			t.Errorf("%d tiles of 100 KB are whole after 365 KB", len(whole))
		}
	})
}

func TestAResetIsSeenWhileTheSocketIsFull(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		c := t.dialWide()
		miss := c.Ask("/gated/1")
		big := t.fillSocket(c)
		t.await("the deferred answers", t.waiting.Load, 1)
		for _, s := range append(big, miss) {
			_ = c.WriteRSTStream(s.ID, http2.ErrCodeCancel)
		}
		c.Flush()
		t.await("the deferred answers", t.waiting.Load, 0)
		t.await("the holds", t.holds.Load, 0)
		t.expectBody(c.Get("/hit/10"), 10)
	})
}

func TestALoweredWindowCanBeNegative(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		c := t.dial(window(10))
		s := c.Ask("/hit/100")
		c.ReadUntil(func() bool { return len(s.Body) == 10 })
		_ = c.WriteSettings(window(3))
		_ = c.WriteWindowUpdate(s.ID, 9)
		c.Ping()
		c.Ping()
		if len(s.Body) != 12 {
			t.Errorf("got %d bytes, want 12", len(s.Body))
		}
	})
}

func TestAHandlerCanStreamAbortAndSendTrailers(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		c := t.dial()
		events := c.Ask("/events")
		c.ReadUntil(func() bool { return string(events.Body) == "first" })
		t.expectReset(c.Get("/abort/10"), http2.ErrCodeInternal)
		t.expectReset(c.Get("/abort/100000"), http2.ErrCodeInternal)
		close(t.release)
		c.Await(events)
		if events.Trailer.Get("Sum") != "12" {
			t.Errorf("the trailers are %v", events.Trailer)
		}
	})
}

func TestAnUploadLargerThanItsWindowsArrivesWhole(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		transport := &http.Transport{Protocols: new(http.Protocols)}
		defer transport.CloseIdleConnections()
		url := "http://" + t.address
		transport.Protocols.SetUnencryptedHTTP2(true)
		transport.Protocols.SetHTTP2(true)
		if t.certificate != nil {
			url, transport.TLSClientConfig = "https://"+t.address, t.certificate.TLS()
		}
		sent := bodyOf(3 * connectionInflow)
		// Those that are not read must give the connection's window back too.
		for _, path := range []string{"/handler/0", "/handler/0", "/handler/0", "/echo"} {
			response, err := (&http.Client{Transport: transport, Timeout: rig.Patience}).Post(url+path, "text/plain", bytes.NewReader(sent))
			if err != nil {
				t.Fatal(err)
			}
			echoed, _ := io.ReadAll(response.Body)
			response.Body.Close()
			if path == "/echo" && (response.ProtoMajor != 2 || !bytes.Equal(echoed, sent)) {
				t.Errorf("got %d bytes back over %s", len(echoed), response.Proto)
			}
		}
	})
}

func TestAnUploadMayNotOverrunItsWindowOrItsDeadline(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		c := t.dial()
		greedy, silent := post(c, "/deaf"), post(c, "/echo/1", "expect", "100-continue")
		for range streamInflow/maxFrameSize + 1 {
			_ = c.WriteData(greedy.ID, false, bodyOf(maxFrameSize))
		}
		c.Await(greedy, silent)
		t.expectReset(greedy, http2.ErrCodeFlowControl)
		if len(silent.Interim) != 1 || !strings.Contains(string(silent.Body), "timeout") {
			t.Errorf("the silent upload got %v and then %q", silent.Interim, silent.Body)
		}
	})
}

func TestAPanicEndsOneHTTP2Connection(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		c := t.dial()
		c.Ask("/gated/1")
		c.Ask("/panic")
		c.ReadUntil(nil)
		t.expectBody(t.dial().Get("/hit/1"), 1)
	})
}

func TestADrainAnswersWhatWasOnItsWay(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		c := t.dial()
		miss, stalled := c.Ask("/gated/5"), c.Ask("/hit/1000000")
		c.Ping()
		crossing := c.Ask("/hit/7") // which is sent before the PING of the drain is answered
		for _, h := range t.connections() {
			h.do(h.goAway)
		}
		c.ReadUntil(func() bool { return len(c.GoAways) == 2 })
		if c.GoAways[0] != (rig.GoAway{LastStream: math.MaxInt32}) || c.GoAways[1].Code != http2.ErrCodeNo {
			t.Fatalf("the GOAWAYs are %v", c.GoAways)
		}
		t.expectReset(c.Get("/hit/1"), http2.ErrCodeRefusedStream)
		close(t.release)
		c.Await(miss, stalled, crossing)
		t.expectBody(miss, 5)
		t.expectBody(stalled, 1000000)
		if c.GoAways[1].LastStream == crossing.ID { // unless this test was held up for the whole of lingerTime
			t.expectBody(crossing, 7)
		} else {
			t.expectReset(crossing, http2.ErrCodeRefusedStream)
		}
		c.ReadUntil(nil)
	})
}

func TestADrainWaitsForWhatTheKernelHasYetToDeliver(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		c := t.dialWide()
		c.Ping()
		h := t.connections()[0]
		s := c.Ask("/hit/600000") // more than the client's socket holds, and less than ours does
		c.Flush()
		t.await("the lookups", t.lookups.Load, 1)
		h.do(h.goAway)
		if !h.socket.isDelivering() {
			return // this kind of socket cannot tell
		}
		time.Sleep(2*lingerTime + lingerTime/2) // a slow link
		_ = c.WriteWindowUpdate(0, 1)
		c.Await(s)
		t.expectBody(s, 600000)
	})
}

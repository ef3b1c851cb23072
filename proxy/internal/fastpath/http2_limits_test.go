package fastpath

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"foretile/config"
	"foretile/test/rig"
)

func (t *http2Test) expectGoAway(c *rig.HTTP2, code http2.ErrCode, what string) {
	t.Helper()
	c.ReadUntil(nil)
	if len(c.GoAways) == 0 || c.GoAways[len(c.GoAways)-1].Code != code {
		t.Errorf("%s: the GOAWAYs are %v, want %v", what, c.GoAways, code)
	}
}

func TestFloodsEndTheConnection(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		for what, send := range map[string]func(c *rig.HTTP2, open uint32){
			"resets":          func(c *rig.HTTP2, _ uint32) { _ = c.WriteRSTStream(c.Ask("/gated/1").ID, http2.ErrCodeCancel) },
			"provoked resets": func(c *rig.HTTP2, _ uint32) { _ = c.WriteWindowUpdate(c.Ask("/gated/1").ID, 0) },
			"PINGs":           func(c *rig.HTTP2, _ uint32) { _ = c.WritePing(false, [8]byte{}) },
			"SETTINGS":        func(c *rig.HTTP2, _ uint32) { _ = c.WriteSettings() },
			"empty DATA":      func(c *rig.HTTP2, open uint32) { _ = c.WriteDataPadded(open, false, nil, []byte{0}) },
			"PRIORITY":        func(c *rig.HTTP2, open uint32) { _ = c.WritePriority(open, http2.PriorityParam{}) },
			"unknown frames":  func(c *rig.HTTP2, _ uint32) { _ = c.WriteRawFrame(99, 0, 0, nil) },
		} {
			c := t.dial()
			open := post(c, "/deaf").ID
			for !c.Failed() && !c.Closed {
				for range 500 {
					send(c, open)
				}
				c.Ping()
			}
			t.expectGoAway(c, http2.ErrCodeEnhanceYourCalm, what)
		}
		if t.Limited() != 7 {
			t.Errorf("%d of the 7 floods were counted", t.Limited())
		}
	})
}

func TestAHeaderBlockCannotGoOnForEver(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		for what, fragment := range map[string][]byte{"empty CONTINUATION": nil, "CONTINUATION": slices.Repeat([]byte{0x90}, 100)} {
			c := t.dial()
			_ = c.WriteHeaders(http2.HeadersFrameParam{StreamID: 1})
			for range 40_000 {
				_ = c.WriteContinuation(1, false, fragment)
			}
			t.expectGoAway(c, http2.ErrCodeEnhanceYourCalm, what)
		}
	})
}

// A full screen of tiles is cancelled at each of 60 frames, for a second, and all of it arrives at once.
func TestAFastPanTripsNoLimit(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		c := t.dial()
		for range 60 {
			for range 60 {
				id := c.Ask("/gated/1").ID
				_ = c.WritePriority(id, http2.PriorityParam{Weight: 1})
				_ = c.WriteRSTStream(id, http2.ErrCodeCancel)
			}
			_ = c.WritePing(false, [8]byte{})
		}
		t.expectBody(c.Get("/late/10"), 10)
	})
}

func TestAClientThatReadsNoRepliesIsDropped(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		c := t.dialWide()
		t.fillSocket(c)
		rig.Eventually(t, "the end of the connection", func() bool {
			for range 1000 {
				_ = c.WritePing(false, [8]byte{})
			}
			c.Flush()
			return t.holds.Load() == 0
		})
		expectOpen(t.T, t.Server, 0)
	})
}

func TestStreamsAndHeadersPastTheirLimitsAreRefused(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		c := t.dial()
		line := strings.Repeat("a", 3000)
		if s := c.Get("/hit/1", slices.Repeat([]string{"x-long", line}, 6)...); s.Status != http.StatusRequestHeaderFieldsTooLarge {
			t.Errorf("18 KB of headers got %d", s.Status)
		}
		t.expectBody(c.Get("/hit/1"), 1)
		t.expectBody(c.Get("/hit/1", slices.Repeat([]string{"x-long", line}, 5)...), 1)

		c = t.dial()
		var last *rig.Stream
		for range maxStreams {
			last = c.Ask("/gated/1")
		}
		t.expectReset(c.Get("/hit/1"), http2.ErrCodeRefusedStream)
		_ = c.WriteRSTStream(last.ID, http2.ErrCodeCancel)
		t.expectBody(c.Get("/hit/1"), 1)
	})
}

func TestMissesWaitWhenTheServerHasAllThatItCan(t *testing.T) {
	overHTTP2(t, func(l *config.Limits) { l.MaxConnections = 3 }, func(t *http2Test) {
		c := t.dial()
		for range 3 {
			c.Ask("/gated/1")
		}
		extra := []*rig.Stream{c.Ask("/late/1"), c.Ask("/handler/1")}
		t.expectBody(c.Get("/hit/1"), 1)
		t.await("the goroutines", t.running.Load, 3)
		t.expectBody(t.dial().Get("/late/1"), 1)
		c.Ping()
		if extra[0].Status != 0 || extra[1].Status != 0 {
			t.Error("a request did not wait")
		}
		close(t.release)
		c.Await(extra...)
		t.expectBody(extra[0], 1)
		t.expectBody(extra[1], 1)
	})
}

func TestRequestsWaitWhileTheirConnectionTakesNothing(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		c := t.dial(window(0))
		var streams []*rig.Stream
		for range 100 {
			streams = append(streams, c.Ask("/spare/20000"))
		}
		c.Ping()
		if lookups := t.lookups.Load(); lookups != maxUnsent/20000 {
			t.Errorf("%d of the requests were looked up", lookups)
		}
		c.Await(streams...)
		for _, s := range streams {
			t.expectBody(s, 20000)
		}
	})
}

func TestAHighBacklogStartsOnlyWhatCanBeSent(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		t.backlog.add(leastBacklog)
		defer t.backlog.add(-leastBacklog)
		shut := t.dial(window(0))
		held := shut.Ask("/hit/20000")
		shut.Ping()
		if lookups := t.lookups.Load(); lookups != 0 {
			t.Error("the request was looked up")
		}
		_ = shut.WriteWindowUpdate(held.ID, 1)
		shut.Await(held)
		t.expectBody(held, 20000)

		c := t.dial()
		_ = c.WriteWindowUpdate(0, 1<<20)
		stalled := c.Ask("/hit/100000")
		c.ReadUntil(func() bool { return len(stalled.Body) == defaultWindow })
		var view []*rig.Stream
		for range maxStreams - 1 {
			view = append(view, c.Ask("/hit/30000"))
		}
		c.Await(view...)
		for _, s := range view {
			t.expectBody(s, 30000)
		}
	})
}

func TestAWaitingRequestStartsOnceOthersHaveMadeRoom(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		t.backlog.add(leastBacklog)
		c := t.dial(window(0))
		s := c.Ask("/hit/0")
		c.Ping()
		t.backlog.add(-leastBacklog)
		c.Await(s)
		t.expectBody(s, 0)
	})
}

func TestTheBacklogCountsEveryHeadThatIsKept(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		c := t.dial(window(0))
		for range maxUnsent/65000 + 1 {
			c.Ask("/hit/65000")
		}
		for i := range 10 {
			fields := []string{"x-long", strings.Repeat("a", 10_000+i)}
			first := c.Ask("/hit/1", fields...)
			c.Ask("/hit/1", fields...)
			_ = c.WriteRSTStream(first.ID, http2.ErrCodeCancel)
		}
		c.Ping()
		for _, h := range t.connections() {
			h.do(func() {
				if h.share.waiting < 100_000 || h.share.waiting > 120_000 {
					t.Errorf("ten lists of 10 KB count as %d bytes", h.share.waiting)
				}
				if slices.ContainsFunc(h.sending, func(s *stream) bool { return s.request.list != nil }) {
					t.Error("a queued answer keeps its request")
				}
			})
		}
	})
}

func TestAFullBacklogDropsTheStreamsOfTheLongestStalled(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		stall := func() (*rig.HTTP2, *rig.Stream) {
			c := t.dial(window(1))
			s := c.Ask("/hit/40000")
			c.ReadUntil(func() bool { return len(s.Body) > 0 })
			c.Ping() // which is read only after the backlog has been seen to
			return c, s
		}
		first, slow := stall()
		second, stalled := stall()
		_ = first.WriteWindowUpdate(slow.ID, 1)
		first.ReadUntil(func() bool { return len(slow.Body) > 1 })
		first.Ping()
		const others = leastBacklog - 100_000 // in place of thousands of connections
		addOthers := func(size int) {
			t.backlog.add(size)
			t.backlog.mu.Lock()
			defer t.backlog.mu.Unlock()
			t.backlog.ofStreams += size
		}
		addOthers(others)
		third, newest := stall()
		addOthers(-others)

		second.Await(stalled)
		t.expectReset(stalled, http2.ErrCodeEnhanceYourCalm)
		first.Await(slow)
		t.expectBody(slow, 40000)
		third.Await(newest)
		t.expectBody(newest, 40000)
	})
}

func TestTheOldestOfTooManyLongUnfinishedHTTP2HeadsIsCutOff(t *testing.T) {
	overHTTP2(t, nil, func(t *http2Test) {
		heads := &t.longHTTP2Heads
		begin := func() (*rig.HTTP2, *rig.Stream) {
			c := t.dial()
			s := c.NewStream()
			block := c.Encode(":method", "GET", ":scheme", "http", ":path", "/hit/1", "x-long", strings.Repeat("~", 2*firstBufferSize))
			_ = c.WriteHeaders(http2.HeadersFrameParam{StreamID: s.ID, BlockFragment: block, EndStream: true})
			c.Flush()
			return c, s
		}
		oldest, _ := begin()
		rig.Eventually(t, "a long head", func() bool {
			heads.mu.Lock()
			defer heads.mu.Unlock()
			heads.limit = 1
			return heads.waiting.Len() == 1
		})
		newest, s := begin()
		oldest.ReadUntil(nil)
		_ = newest.WriteContinuation(s.ID, true, nil)
		newest.Await(s)
		t.expectBody(s, 1)
	})
}

func TestUnfinishedHTTP2HeadsTimeOut(t *testing.T) {
	overHTTP2(t, func(l *config.Limits) { l.HeaderTimeout = 2 * time.Second }, func(t *http2Test) {
		patient := t.dial()
		patient.Ping()
		t.dial() // which never sends its settings
		unfinished := t.dial()
		_ = unfinished.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: []byte{0x82}})
		unfinished.ReadUntil(nil)
		expectOpen(t.T, t.Server, 1)
		t.expectBody(patient.Get("/hit/1"), 1)
	})
}

func TestStalledStreamsAndIdleHTTP2ConnectionsTimeOut(t *testing.T) {
	short := func(l *config.Limits) { l.IdleTimeout, l.WriteTimeout = 2*time.Second, 200*time.Millisecond }
	overHTTP2(t, short, func(t *http2Test) {
		c := t.dial(window(0))
		miss := c.Ask("/gated/0")
		stalled := []*rig.Stream{c.Ask("/handler/100000")}
		for range 10 {
			stalled = append(stalled, c.Ask("/hit/100000"))
		}
		c.ReadUntil(func() bool { return !slices.ContainsFunc(stalled, func(s *rig.Stream) bool { return s.Reset == "" }) })
		t.expectReset(stalled[1], http2.ErrCodeCancel)
		close(t.release)
		c.Await(miss)
		t.expectBody(miss, 0)
		t.expectGoAway(c, http2.ErrCodeNo, "an idle connection")

		deaf := t.dialWide()
		deaf.Ask("/hit/16000000")
		deaf.Flush()
		expectOpen(t.T, t.Server, 0)
	})
}

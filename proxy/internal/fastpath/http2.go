package fastpath

import (
	"bytes"
	"errors"
	"os"
	"sync"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/time/rate"
)

const (
	// defaultWindow and defaultTableSize hold until a peer's settings say otherwise.
	defaultWindow, defaultTableSize = 65535, 4096
	// maxFrameSize is the default too. We neither send nor take a larger frame.
	maxFrameSize    = 16 << 10
	frameHeaderSize = 9
	// lingerTime is how long a client gets to notice that a stream or the connection is ending.
	lingerTime = time.Second
	// http2Bytes is about what HTTP/2 adds to connectionBytes.
	http2Bytes = 6 << 10
)

// http2Conn is a connection that speaks HTTP/2. Its goroutine reads frames and answers hits in place.
// Any other request gets a goroutine of its own. Nothing waits while it has the lock: see do.
type http2Conn struct {
	*conn
	mu  sync.Mutex
	now time.Time // when the lock was taken

	framer                  *http2.Framer
	frame                   bytes.Reader // the one whole frame that the framer is to read
	block                   headerBlock
	limiters                [len(frameRates)]*rate.Limiter // each is made at its first use
	sawPreface, sawSettings bool
	inflow                  inflow

	streams map[uint32]*stream
	// lastID is the newest stream's, and acceptedID that of the newest that may have had an effect.
	lastID, acceptedID uint32
	// nextStream is reused by the streams that end as soon as they begin, which hits do.
	nextStream *stream
	// responded is the list that the Responder saw last.
	responded *fieldList
	// waiting has the streams that mayStart holds back.
	waiting []*stream
	share   share
	running int // goroutines
	workers sync.WaitGroup
	// liveStreams counts those that have a LiveBody.
	liveStreams int
	parking     parkState

	output

	timer    *time.Timer
	timerDue time.Time
	// active is when a stream last began or ended.
	active time.Time
	// goAwayDue is set by the first GOAWAY, and is when the final one must follow.
	goAwayDue        time.Time
	goneAway, failed bool
	ended            bool
}

// serveHTTP2 serves the rest of a connection, from the client's preface on.
func (c *conn) serveHTTP2() {
	h := &http2Conn{conn: c, streams: map[uint32]*stream{}, inflow: inflow{available: connectionInflow}}
	h.window, h.streamWindow = defaultWindow, defaultWindow
	h.frames.conn = h
	h.renewFramer()
	h.block.request.list = &fieldList{}
	h.block.token.budget = c.server.Budget
	c.endLongHead()
	c.longHeads, c.request.Shared, c.request.Unencrypted = &c.server.longHTTP2Heads, true, false
	h.do(func() {
		_ = h.framer.WriteSettings(
			http2.Setting{ID: http2.SettingMaxConcurrentStreams, Val: maxStreams},
			http2.Setting{ID: http2.SettingMaxHeaderListSize, Val: maxHeaderList},
			http2.Setting{ID: http2.SettingInitialWindowSize, Val: streamInflow},
		)
		_ = h.framer.WriteWindowUpdate(0, connectionInflow-defaultWindow)
		h.active, h.timerDue = h.now, h.now.Add(c.server.Limits.IdleTimeout)
		h.timer = time.AfterFunc(c.server.Limits.IdleTimeout, func() { h.do(h.checkDeadlines) })
	})
	c.server.Budget.Account(http2Bytes)
	c.server.mu.Lock()
	c.http2 = h
	c.server.mu.Unlock()
	// Either Shutdown has seen that, or we see draining.
	if c.server.draining.Load() {
		h.do(h.goAway)
	}
	if h.useReceived() {
		h.serve()
	} else {
		h.finish()
	}
}

// serve reads until the connection ends or is parked.
func (h *http2Conn) serve() {
	interrupted := errors.Is(h.receive(h.useReceived), os.ErrDeadlineExceeded)
	if !interrupted || !h.park() {
		h.finish()
	}
}

func (h *http2Conn) useReceived() (goOn bool) {
	h.do(func() {
		h.readFrames()
		if h.parking == parked {
			h.parking = awake
		}
		goOn = !h.ended
	})
	return goOn
}

// do runs a step under the lock, and then sends all that can be sent without waiting.
func (h *http2Conn) do(step func()) {
	if overLimit := h.doLocked(step); overLimit {
		backlog := &h.server.backlog
		for stalled := backlog.longestStalled(); stalled != nil; stalled = backlog.longestStalled() {
			stalled.doLocked(stalled.dropBacklog)
		}
	}
}

// doLocked reports whether the backlog is over its limit, even after a panic.
func (h *http2Conn) doLocked(step func()) (overLimit bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	defer func() {
		if fault := recover(); fault != nil {
			h.server.logPanic(fault)
			h.end()
		}
		overLimit = h.server.backlog.report(h)
	}()
	h.now = time.Now()
	step()
	h.advance()
	h.flush()
	if h.goneAway && len(h.streams) == 0 && !h.blocked {
		h.end()
	}
	if h.liveStreams > 0 {
		h.askToPark()
	}
	return overLimit
}

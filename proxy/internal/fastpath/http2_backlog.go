package fastpath

import (
	"time"
	"unsafe"

	"golang.org/x/net/http2"
)

const (
	// A client that is not reading may have maxUnsent bytes of answers ready, and then its further requests wait.
	maxUnsent = 256 << 10
	// Once the server's streams have manyRunning goroutines, such a client's requests wait however little it has ready.
	manyRunning = 1024
	// recheckInterval is for waiting requests, since other connections may make room and do not say so.
	recheckInterval = time.Second
	// fewStreams is how many an idle connection may keep room for.
	fewStreams = 16
	// streamBytes includes a stream's places in a map and a list.
	streamBytes = int(unsafe.Sizeof(stream{})) + 48
)

// mayStart reports whether a request is to be looked up now. If the client is not reading and the backlog is large,
// the request waits instead, since it takes far less memory than its answer would. See "Slow clients" in docs/operate/http2.md.
func (h *http2Conn) mayStart(s *stream) bool {
	if s.needsGoroutine && !h.maySpawn() {
		return false
	}
	canSend := !h.blocked && h.window > 0 && s.window > 0
	if canSend {
		return true
	}
	return h.share.unsent < maxUnsent && !h.server.backlog.isHigh() && h.server.running.Load() < manyRunning
}

// maySpawn lets all connections together have as many goroutines as HTTP/1.1 could, and each have one.
func (h *http2Conn) maySpawn() bool {
	return h.running == 0 || h.server.running.Load() < int64(h.server.Limits.MaxConnections)
}

func (h *http2Conn) holdBack(s *stream) {
	r := &s.request
	s.charged = streamBytes + len(r.path) + len(r.authority) + len(r.method)
	if r.list.waiters == 0 {
		h.share.waiting += r.list.size
	}
	r.list.waiters++
	h.share.waiting += s.charged
	h.waiting = append(h.waiting, s)
	h.setState(s, waiting, h.now.Add(h.server.Limits.WriteTimeout))
}

// advance sends what is ready, and starts the waiting streams that this makes room for.
func (h *http2Conn) advance() {
	h.sendQueued()
	for i := 0; i < len(h.waiting) && !h.ended; {
		if s := h.waiting[i]; h.mayStart(s) {
			h.setState(s, working, time.Time{}) // which takes it off the list
			h.start(s)
		} else {
			i++
		}
	}
	if len(h.waiting) > 0 {
		h.wakeAt(h.now.Add(recheckInterval))
	}
	h.sendQueued()
	if len(h.streams) == 0 && cap(h.waiting)+cap(h.sending) > fewStreams { // a map or slice never shrinks by itself
		h.streams, h.waiting, h.sending = map[uint32]*stream{}, nil, nil
	}
}

// dropBacklog resets every stream that keeps something for the client.
func (h *http2Conn) dropBacklog() {
	if h.share.reported == 0 { // another goroutine has just done it
		return
	}
	h.server.limited.Add(1)
	h.server.Log.Debug("dropping a stalled HTTP/2 connection's streams, since too much is kept for slow clients")
	for _, s := range h.streams {
		switch {
		case s.state == waiting:
			h.reset(s, http2.ErrCodeRefusedStream)
		case s.state == sending, s.upload != nil && s.upload.buffer.Len() > 0:
			h.reset(s, http2.ErrCodeEnhanceYourCalm)
		}
	}
}

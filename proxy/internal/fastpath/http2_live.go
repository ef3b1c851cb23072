package fastpath

import (
	"net/http"
	"time"

	"golang.org/x/net/http2"
)

func (w *responseWriter) sendLive(lines []byte, body LiveBody) {
	w.status, w.ended = http.StatusOK, true
	h, s := w.conn, w.stream
	body.Start(func() { h.do(func() { h.sendPieces(s) }) })
	h.do(func() {
		if s.state == closed {
			body.Close(false)
			return
		}
		s.live = body
		h.liveStreams++
		h.offer(s, part{status: http.StatusOK, lines: lines}, time.Time{})
		h.sendPieces(s)
	})
}

// sendPieces sends what a stream's live body has, if it has one, as far as there is room.
func (h *http2Conn) sendPieces(s *stream) {
	for s.live != nil && s.state == working {
		piece := s.live.Next()
		if piece == nil {
			break
		}
		h.offer(s, part{body: piece}, time.Time{})
	}
	if s.live == nil || !s.live.Ended() {
		return
	}
	h.offer(s, part{isLast: true}, time.Time{})
	if s.state == sending { // the client is behind, and is not waited for
		h.reset(s, http2.ErrCodeCancel)
	}
	if h.blocked && len(h.streams) == 0 {
		h.end()
	}
}

// A connection that has only live bodies is parked: it lets go of what made requests quick, and waits for the
// client on a new goroutine, since a stack that has grown stays large. That saves a quarter of its memory.

// parkAfter is how long after its last other request a connection is parked.
const parkAfter = time.Second

// askToPark ends the reading goroutine's wait, if the connection is fit for that. No deadline is set at such a time.
func (h *http2Conn) askToPark() {
	if h.parked || h.timingHead || h.ended || len(h.streams) > h.liveStreams || !h.socket.canPoll() {
		return
	}
	if h.streams[h.lastID] != nil || h.now.Sub(h.active) > parkAfter {
		h.socket.interrupt()
	}
}

// park is for a read that was interrupted. It reports false if the cause was not askToPark.
func (h *http2Conn) park() (parked bool) {
	h.do(func() {
		if h.ended || h.timingHead {
			return
		}
		h.parked, parked = true, true
		_ = h.socket.SetReadDeadline(time.Time{})
		h.request.Target, h.request.Fields, h.request.Notes, h.responded = "", nil, nil, nil
		h.block.request, h.block.changed = streamRequest{list: &fieldList{}}, nil
		h.renewFramer()
		if h.tls != nil {
			shrinkTLSBuffers(h.tls)
		}
	})
	if parked {
		h.server.goServe(h.conn, func() {
			h.socket.await()
			h.serve()
		})
	}
	return parked
}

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
}

package fastpath

import (
	"errors"
	"net/http"
	"os"
	"time"

	"golang.org/x/net/http2"
)

// A LiveBody is an answer's body that comes piece by piece, for hours.
type LiveBody interface {
	// Start gives the function to call whenever Next or Ended may have a new answer. It never waits for the client.
	Start(wake func())
	// Next returns a piece that will not change, or nil if there is none for now.
	Next() []byte
	Ended() bool
	// Close is called once. stalled says that the client did not take a piece within the write timeout.
	Close(stalled bool)
}

type handoffKey struct{}

// SendLive answers 200 with w's headers and a live body, after the handler has returned, which it must do at once.
// That frees the handler's goroutine and net/http's buffers. It reports false, having done nothing, unless the
// request came through the fast path's own loops.
func SendLive(w http.ResponseWriter, r *http.Request, body LiveBody) bool {
	lines := func() []byte {
		w.Header().Set("Date", time.Now().UTC().Format(http.TimeFormat))
		return headerLines(w.Header())
	}
	if own, ok := w.(*responseWriter); ok {
		own.sendLive(lines(), body)
		return true
	}
	h, _ := r.Context().Value(handoffKey{}).(*handoff)
	if h == nil {
		return false
	}
	// The body ends with the connection, which suits HTTP/1.0 too.
	head := append(append([]byte("HTTP/1.1 200 OK\r\nConnection: close\r\n"), lines()...), "\r\n"...)
	if _, _, err := http.NewResponseController(w).Hijack(); err != nil {
		return false
	}
	h.takeOver()
	go h.owner.sendLive(head, body)
	return true
}

// sendLive has the rest of an HTTP/1 connection. It waits in a read, which ends if the client leaves, and which waking interrupts.
func (c *conn) sendLive(head []byte, body LiveBody) {
	c.buffer, c.unread, c.request = nil, nil, Request{}
	body.Start(func() {
		c.socket.interrupt()
		if body.Ended() {
			_ = c.socket.SetWriteDeadline(time.Now())
		}
	})
	_ = c.socket.SetReadDeadline(time.Time{})
	var err error
	var unexpected [1]byte
	for piece := head; ; piece = body.Next() {
		if piece != nil {
			// The deadline is set before Ended is asked, so that it cannot replace the one that waking sets.
			_ = c.socket.SetWriteDeadline(time.Now().Add(c.socket.writeTimeout))
		}
		if body.Ended() {
			break
		}
		if piece != nil {
			if _, err = c.transport.Write(piece); err != nil {
				break
			}
			continue
		}
		if _, cause := c.transport.Read(unexpected[:]); !errors.Is(cause, os.ErrDeadlineExceeded) {
			break
		}
		_ = c.socket.SetReadDeadline(time.Time{})
	}
	body.Close(errors.Is(err, os.ErrDeadlineExceeded))
	c.socket.broken = err != nil
	c.close()
}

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

package fastpath

import (
	"errors"
	"io"
	"math"
	"os"
	"time"

	"golang.org/x/net/http2"
)

var goAwayPing = [8]byte{'g', 'o', 'i', 'n', 'g'}

// goAway ends the connection without losing a request. The first GOAWAY refuses none, since some may be
// on their way. They have all arrived once the PING that follows it is answered.
func (h *http2Conn) goAway() {
	if h.goAwayDue.IsZero() {
		_ = h.framer.WriteGoAway(math.MaxInt32, http2.ErrCodeNo, nil)
		_ = h.framer.WritePing(false, goAwayPing)
		h.goAwayDue = h.now.Add(lingerTime)
		h.wakeAt(h.goAwayDue)
	}
}

func (h *http2Conn) finishGoAway() {
	if !h.goAwayDue.IsZero() && !h.goneAway {
		_ = h.framer.WriteGoAway(h.acceptedID, http2.ErrCodeNo, nil)
		h.goneAway = true
	}
}

// fail ends the connection at once, and tells the client why.
func (h *http2Conn) fail(code http2.ErrCode, reason string) {
	if h.ended {
		return
	}
	h.server.Log.Debug("closing an HTTP/2 connection", "code", code.String(), "cause", reason)
	_ = h.framer.WriteGoAway(h.acceptedID, code, []byte(reason))
	if code == http2.ErrCodeEnhanceYourCalm {
		h.server.limited.Add(1)
	}
	h.failed = true
	h.end()
}

// end stops all further reading and writing. The connection's own goroutine then runs finish.
func (h *http2Conn) end() {
	if !h.ended {
		h.ended = true
		h.socket.interrupt()
	}
}

func (h *http2Conn) finish() {
	h.endLongHead()
	var endedByUs bool // and not by the client leaving, or by a head that it never finished
	h.do(func() {
		endedByUs = h.ended
		h.end()
		h.timer.Stop()
		h.block.token.forget()
		for _, s := range h.streams {
			h.closeStream(s)
		}
		if h.blocked {
			_ = h.socket.SetWriteDeadline(h.now.Add(lingerTime))
		}
	})
	h.writer.Wait()
	h.socket.writeThrough()
	h.sendAlert()
	if endedByUs {
		h.linger()
	}
	h.close()
	h.workers.Wait()
}

// sendAlert sends what TLS has written since the last batch.
func (h *http2Conn) sendAlert() {
	if alert := h.socket.takeGathered(); len(alert) > 0 && !h.socket.broken {
		_ = h.socket.writeBefore(time.Now().Add(lingerTime), alert, nil)
	}
}

// linger closes our side and waits for the client to close its own. If we closed both, the client's next
// frame would bring a TCP reset, which destroys whatever the kernel has yet to deliver.
func (h *http2Conn) linger() {
	if h.socket.broken {
		return
	}
	if h.tls != nil && h.tls.CloseWrite() != nil {
		return
	}
	if h.socket.CloseWrite() != nil {
		return
	}
	for began := time.Now(); time.Since(began) < h.server.Limits.WriteTimeout; {
		_ = h.socket.SetReadDeadline(time.Now().Add(lingerTime))
		_, err := io.CopyN(io.Discard, &h.socket, connectionInflow)
		if !errors.Is(err, os.ErrDeadlineExceeded) || h.failed || !h.socket.isDelivering() {
			return
		}
	}
}

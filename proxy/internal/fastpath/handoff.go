package fastpath

import (
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// A handoff is a connection as net/http sees it. Usually it holds exactly one request and then
// ends, so that net/http's buffer never has a byte of the next and the loop can go on.
// One from handOffConnection holds all the rest of the connection.
type handoff struct {
	net.Conn
	owner   *conn
	failure error // see Failure
	// returned is closed when net/http is done with the request. It is nil if net/http keeps the connection.
	returned chan struct{}
	// remaining is what net/http has yet to read of the one request.
	remaining int64
	// answered is set when net/http has finished a response and would take another request.
	answered atomic.Bool
	once     sync.Once
}

// asHandoff returns nil for a connection that net/http has wrapped in TLS itself.
func asHandoff(c net.Conn) *handoff {
	if secured, ok := c.(tlsHandoff); ok {
		return secured.handoff
	}
	h, _ := c.(*handoff)
	return h
}

// handOffRequest has net/http answer the next request, and reports whether the connection may go on.
func (c *conn) handOffRequest(failure error) bool {
	h := &handoff{Conn: c.transport, owner: c, failure: failure, remaining: c.length, returned: make(chan struct{})}
	c.server.handoffs.offer(h)
	<-h.returned
	return h.answered.Load() && h.remaining == 0 && !c.server.draining.Load()
}

// handOffConnection leaves the connection to net/http.
func (c *conn) handOffConnection() { c.server.handoffs.offer(&handoff{Conn: c.transport, owner: c}) }

func (h *handoff) Read(p []byte) (int, error) {
	if h.returned == nil {
		return h.readOn(p)
	}
	if h.answered.Load() {
		return 0, io.EOF
	}
	if h.remaining > 0 {
		n, err := h.readOn(p[:min(int64(len(p)), h.remaining)])
		h.remaining -= int64(n)
		return n, err
	}
	// net/http has the whole request, and reads on only to notice a client that hangs up.
	// Any bytes that arrive belong to the next request, so they are kept for the loop.
	c := h.owner
	if len(c.unread) > 0 {
		return 0, nil
	}
	n, err := h.Conn.Read(c.buffer)
	c.unread = c.buffer[:n]
	return 0, err
}

// readOn gives the bytes that the loop has already received, and after them reads the socket.
func (h *handoff) readOn(p []byte) (int, error) {
	c := h.owner
	if len(c.unread) == 0 {
		return h.Conn.Read(p)
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

// SetReadDeadline ignores net/http once it has answered, since the loop may have the socket again.
func (h *handoff) SetReadDeadline(t time.Time) error {
	if h.returned != nil && h.answered.Load() {
		return nil
	}
	return h.Conn.SetReadDeadline(t)
}

// CloseWrite lets net/http get an error response to a client that is still sending. A plain
// close with unread bytes would reset the connection, and the client might lose the response.
func (h *handoff) CloseWrite() error { return closeWrite(h.Conn) }

// takeOver is for a connection that has been hijacked from net/http. The loop ends too, and leaves it open.
func (h *handoff) takeOver() {
	h.owner.takenOver = true
	if h.returned != nil {
		h.Close()
	}
}

func (h *handoff) Close() error {
	h.once.Do(func() {
		if h.returned == nil {
			h.owner.close()
		} else {
			close(h.returned)
		}
	})
	return nil
}

// handoffListener is the net.Listener from which net/http accepts handoffs.
type handoffListener struct {
	queue  chan *handoff
	closed chan struct{}
	once   sync.Once
}

func (l *handoffListener) offer(h *handoff) {
	select {
	case l.queue <- h:
	case <-l.closed:
		h.Close()
	}
}

func (l *handoffListener) Accept() (net.Conn, error) {
	select {
	case h := <-l.queue:
		if h.owner.tls != nil {
			return tlsHandoff{h}, nil
		}
		return h, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *handoffListener) Close() error {
	l.once.Do(func() { close(l.closed) })
	return nil
}

func (l *handoffListener) Addr() net.Addr { return &net.TCPAddr{} }

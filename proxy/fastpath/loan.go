package fastpath

import (
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// A loan is a connection as net/http sees it. It holds exactly one request, so
// that net/http's buffer never has a byte of the next; or, given away, all the rest.
type loan struct {
	net.Conn
	owner   *conn
	failure error // see Failure
	// remaining is what net/http has yet to read of the request. It is unused when returned is nil.
	remaining int64
	returned  chan struct{}
	// answered is set when net/http has finished a response and would take another request.
	answered atomic.Bool
	once     sync.Once
}

// lend has net/http answer the next request, and reports whether the connection may go on.
func (c *conn) lend(length int64, failure error) bool {
	l := &loan{Conn: c.socket, owner: c, failure: failure, remaining: length, returned: make(chan struct{})}
	c.server.desk.offer(l)
	<-l.returned
	return l.answered.Load() && l.remaining == 0 && !c.server.draining.Load()
}

// giveAway leaves the connection to net/http for good.
func (c *conn) giveAway() { c.server.desk.offer(&loan{Conn: c.socket, owner: c}) }

func (l *loan) Read(p []byte) (int, error) {
	if l.returned == nil {
		return l.take(p)
	}
	if l.answered.Load() {
		return 0, io.EOF
	}
	if l.remaining > 0 {
		n, err := l.take(p[:min(int64(len(p)), l.remaining)])
		l.remaining -= int64(n)
		return n, err
	}
	// This is net/http watching for the client to hang up. A next request stays with the loop.
	c := l.owner
	if len(c.unread) > 0 {
		return 0, nil
	}
	n, err := l.Conn.Read(c.buffer)
	c.unread = c.buffer[:n]
	return 0, err
}

func (l *loan) take(p []byte) (int, error) {
	c := l.owner
	if len(c.unread) == 0 {
		return l.Conn.Read(p)
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

// SetReadDeadline ignores net/http once it has answered, since the loop may have the socket again.
func (l *loan) SetReadDeadline(t time.Time) error {
	if l.returned != nil && l.answered.Load() {
		return nil
	}
	return l.Conn.SetReadDeadline(t)
}

// CloseWrite lets net/http finish a refusal before unread bytes turn the close into a reset.
func (l *loan) CloseWrite() error {
	if tcp, ok := l.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return nil
}

func (l *loan) Close() error {
	l.once.Do(func() {
		if l.returned == nil {
			l.owner.close()
		} else {
			close(l.returned)
		}
	})
	return nil
}

// lendingDesk is the listener from which net/http takes loans.
type lendingDesk struct {
	loans  chan *loan
	closed chan struct{}
	once   sync.Once
}

func newLendingDesk() *lendingDesk {
	return &lendingDesk{loans: make(chan *loan), closed: make(chan struct{})}
}

func (d *lendingDesk) offer(l *loan) {
	select {
	case d.loans <- l:
	case <-d.closed:
		l.Close()
	}
}

func (d *lendingDesk) Accept() (net.Conn, error) {
	select {
	case l := <-d.loans:
		return l, nil
	case <-d.closed:
		return nil, net.ErrClosed
	}
}

func (d *lendingDesk) Close() error {
	d.once.Do(func() { close(d.closed) })
	return nil
}

func (d *lendingDesk) Addr() net.Addr { return &net.TCPAddr{} }

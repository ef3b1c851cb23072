package redis

import (
	"context"
	"crypto/tls"
	"net"
	"runtime"
	"sync"
	"time"
)

// connections dials for a node's client, and can close all that it has dialled. go-redis cannot: it drops a
// connection only when that one fails, and its subscriptions never see a server become a replica.
type connections struct {
	timeout time.Duration
	tls     *tls.Config // nil for plain TCP

	mu       sync.Mutex
	open     map[*net.TCPConn]struct{}
	closedAt time.Time
}

// connection embeds the TCP type, because go-redis peeks at an idle socket to see whether it is still open.
type connection struct {
	*net.TCPConn
	owner *connections
}

func (c *connection) Close() error { return c.owner.close(c.TCPConn) }

func (cs *connections) close(socket *net.TCPConn) error {
	cs.mu.Lock()
	delete(cs.open, socket)
	cs.mu.Unlock()
	return socket.Close()
}

func (cs *connections) dial(ctx context.Context, _, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, cs.timeout)
	defer cancel()
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	c := &connection{socket.(*net.TCPConn), cs}
	cs.mu.Lock()
	cs.open[c.TCPConn] = struct{}{}
	cs.mu.Unlock()
	// go-redis forgets a connection whose greeting times out or is refused, and does not close it.
	runtime.AddCleanup(c, func(socket *net.TCPConn) { _ = cs.close(socket) }, c.TCPConn)
	if cs.tls == nil {
		return c, nil
	}
	settings := cs.tls.Clone()
	settings.ServerName, _, _ = net.SplitHostPort(address)
	secure := tls.Client(c, settings)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = c.Close()
		return nil, err
	}
	return secure, nil
}

// renew closes every connection, so that the next calls look the address up and dial again. It does nothing if that was done after
// since, or within the last gap. It reports whether a call made now would use a connection that is newer than since.
func (cs *connections) renew(since time.Time, gap time.Duration) bool {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if cs.closedAt.Before(since) && time.Since(cs.closedAt) >= gap {
		for socket := range cs.open {
			_ = socket.Close()
		}
		clear(cs.open)
		cs.closedAt = time.Now()
	}
	return !cs.closedAt.Before(since)
}

func (cs *connections) renewedSince(t time.Time) bool {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	return cs.closedAt.After(t)
}

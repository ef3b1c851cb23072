package fastpath

import (
	"context"
	"errors"
	"net/http"
	"time"

	"foretile/internal/wait"
)

const (
	// At shutdown an idle connection gets a grace period, for a request that is already on its way.
	// A new one gets longer, since clients retry a failed request only on a connection that they have used.
	usedGrace = 50 * time.Millisecond
	newGrace  = time.Second
)

// EndKeepAlives makes each HTTP/1.1 connection end after its next answer, which says so. The server goes on accepting.
// It leaves idle connections open, since closing one fails any request that is on its way.
//
// HTTP/2 connections get their GOAWAY only at Shutdown. A balancer that has not yet seen us go would connect
// again, and HAProxy fails a request that it has assigned to a connection but not sent when a GOAWAY arrives.
func (s *Server) EndKeepAlives() { s.keepAlivesEnded.Store(true) }

// serveHTTP is net/http's handler. Its own SetKeepAlivesEnabled would close idle connections.
func (s *Server) serveHTTP(w http.ResponseWriter, r *http.Request) {
	if s.keepAlivesEnded.Load() && r.ProtoMajor == 1 {
		w.Header().Set("Connection", "close")
	}
	s.Handler.ServeHTTP(w, r)
}

// Shutdown stops accepting, closes idle connections and waits for requests in
// progress. When ctx ends it cuts them off and returns ctx's error.
func (s *Server) Shutdown(ctx context.Context) error {
	s.EndKeepAlives()
	s.draining.Store(true)
	s.http.SetKeepAlivesEnabled(false)
	s.mu.Lock()
	if s.listener != nil {
		s.listener.Close()
	}
	for c := range s.looping {
		c.drain()
	}
	s.mu.Unlock()

	// The loops go first, because net/http drops a request that it reads after its own Shutdown.
	wait.Group(ctx, &s.loops)
	// For the same reason, connections that went straight to net/http get time to send a request.
	for end := time.Now().Add(newGrace); s.open.Load() > 0 && time.Now().Before(end) && ctx.Err() == nil; {
		time.Sleep(5 * time.Millisecond)
	}
	err := errors.Join(s.http.Shutdown(ctx), ctx.Err())
	s.http.Close()
	s.handoffs.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.looping {
		c.socket.Close()
	}
	return err
}

// drain ends the connection once it has answered the requests that it has begun. It needs the server's lock.
func (c *conn) drain() {
	if c.http2 != nil {
		c.http2.do(c.http2.goAway)
	} else {
		c.wakeIfIdle()
	}
}

// wakeIfIdle makes an idle connection's read end after its grace period.
func (c *conn) wakeIfIdle() {
	if grace := c.grace.Load(); grace != 0 {
		_ = c.socket.SetReadDeadline(time.Now().Add(time.Duration(grace)))
	}
}

// becomeIdle marks a connection that waits for a request, with the grace period that it would get at shutdown.
func (c *conn) becomeIdle(grace time.Duration) {
	c.grace.Store(int64(grace))
	// Either Shutdown sees the grace and moves the deadline, or we see draining.
	if c.server.draining.Load() {
		c.wakeIfIdle()
	}
}

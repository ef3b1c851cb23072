package fastpath

import (
	"context"
	"errors"
	"net/http"
	"time"

	"foretile/internal/wait"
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

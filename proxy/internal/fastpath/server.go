package fastpath

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"foretile/config"
	"foretile/internal/budget"
)

// MaxHeadBytes bounds a request's line and headers. net/http allows 4 KiB more before it answers 431.
const MaxHeadBytes = 16 << 10

// connectionBytes is about what a connection takes, with its stack and buffer.
const connectionBytes = 14 << 10

// Options configures a Server.
type Options struct {
	Handler http.Handler
	// Without a Responder, net/http serves every connection whole.
	Responder Responder
	TLS       *tls.Config
	Limits    config.Limits
	// Budget is told of the connections' memory. It may be nil.
	Budget *budget.Budget
	Log    *slog.Logger
}

// Server serves one listener.
type Server struct {
	Options
	http     *http.Server
	handoffs *handoffListener

	open    atomic.Int64
	refused atomic.Uint64
	limited atomic.Uint64
	// keepAlivesEnded is set by EndKeepAlives, and both are by Shutdown.
	keepAlivesEnded, draining atomic.Bool
	// running counts the goroutines of HTTP/2 streams.
	running atomic.Int64

	longHeads, longHTTP2Heads longHeads
	backlog                   backlog

	mu       sync.Mutex
	listener net.Listener
	looping  map[*conn]int // goroutines: two while one takes over from the other
	loops    sync.WaitGroup
}

// NewServer returns a server that is not yet serving.
func NewServer(options Options) *Server {
	s := &Server{Options: options, looping: map[*conn]int{}}
	s.longHeads.limit, s.longHTTP2Heads.limit = maxLongHeads, maxLongHTTP2Heads
	s.backlog.init(options.Budget)
	if options.TLS != nil && options.Responder != nil {
		s.TLS = forLoop(options.TLS)
	}
	s.handoffs = &handoffListener{queue: make(chan *handoff), closed: make(chan struct{})}
	s.http = &http.Server{
		Handler:           http.HandlerFunc(s.serveHTTP),
		TLSConfig:         options.TLS,
		ReadHeaderTimeout: options.Limits.HeaderTimeout,
		IdleTimeout:       options.Limits.IdleTimeout,
		MaxHeaderBytes:    MaxHeadBytes,
		ErrorLog:          slog.NewLogLogger(options.Log.Handler(), slog.LevelDebug),
		ConnContext: func(ctx context.Context, c net.Conn) context.Context {
			h := asHandoff(c)
			if h == nil || options.Responder == nil {
				return ctx
			}
			if h.failure != nil {
				ctx = context.WithValue(ctx, failureKey{}, h.failure)
			}
			return context.WithValue(ctx, handoffKey{}, h)
		},
		ConnState: func(c net.Conn, state http.ConnState) {
			if h := asHandoff(c); h != nil && state == http.StateIdle {
				h.answered.Store(true)
			}
		},
	}
	if options.Responder == nil {
		s.http.Protocols = new(http.Protocols)
		s.http.Protocols.SetHTTP1(true)
		s.http.Protocols.SetHTTP2(true)
		s.http.Protocols.SetUnencryptedHTTP2(options.TLS == nil)
	}
	return s
}

// logPanic is silent about the panic with which a handler breaks off its answer.
func (s *Server) logPanic(fault any) {
	if fault != any(http.ErrAbortHandler) {
		s.Log.Error("panic in the fast path", "panic", fault, "stack", string(debug.Stack()))
	}
}

// Connections returns how many are open, and how many were refused at the limit.
func (s *Server) Connections() (open int64, refused uint64) { return s.open.Load(), s.refused.Load() }

// Limited returns how often an HTTP/2 connection has been closed, or has lost its streams, at one of our limits.
func (s *Server) Limited() uint64 { return s.limited.Load() }

// Serve accepts connections until Shutdown, and then returns nil.
func (s *Server) Serve(listener net.Listener) error {
	s.mu.Lock()
	if s.draining.Load() {
		s.mu.Unlock()
		return listener.Close()
	}
	s.listener = listener
	s.loops.Add(1) // so that a drain also answers the last connection accepted
	defer s.loops.Done()
	s.mu.Unlock()
	go func() { // ends with http.ErrServerClosed
		if s.TLS != nil && s.Responder == nil {
			_ = s.http.ServeTLS(s.handoffs, "", "")
		} else {
			_ = s.http.Serve(s.handoffs)
		}
	}()
	for {
		socket, err := listener.Accept()
		switch {
		case err == nil:
			s.admit(socket)
		case s.draining.Load():
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default: // usually out of descriptors, which passes
			s.Log.Warn("cannot accept a connection", "cause", err)
			time.Sleep(250 * time.Millisecond)
		}
	}
}

const tooManyConnections = "HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nRetry-After: 1\r\nCache-Control: no-store\r\n" +
	"Content-Type: text/plain\r\nContent-Length: 46\r\n\r\ntoo many connections (limits.max_connections)\n"

func (s *Server) admit(socket net.Conn) {
	if s.open.Load() >= int64(s.Limits.MaxConnections) {
		s.refused.Add(1)
		if s.TLS == nil {
			_, _ = io.WriteString(socket, tooManyConnections) // a new socket's buffer has room
		}
		socket.Close()
		return
	}
	s.open.Add(1)
	s.Budget.Account(connectionBytes)
	c := &conn{server: s, longHeads: &s.longHeads}
	c.socket.Conn, c.socket.writeTimeout, c.transport = socket, s.Limits.WriteTimeout, &c.socket
	if address, ok := socket.RemoteAddr().(*net.TCPAddr); ok {
		c.request.Peer = address.AddrPort().Addr().Unmap()
	}
	if s.Responder == nil {
		c.handOffConnection()
		return
	}
	s.goServe(c, c.loop)
}

// goServe serves a connection on a new goroutine, which Shutdown waits for.
func (s *Server) goServe(c *conn, serve func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.looping[c]++
	s.loops.Go(func() {
		defer s.endLoop(c)
		serve()
	})
}

func (s *Server) endLoop(c *conn) {
	if fault := recover(); fault != nil {
		s.logPanic(fault)
		c.close()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.looping[c]--
	if s.looping[c] == 0 {
		delete(s.looping, c)
	}
}

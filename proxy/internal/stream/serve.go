package stream

import (
	"errors"
	"net/http"
	"os"
	"sync"
	"time"

	"foretile/internal/wait"
)

// Serve carries a stream through any http.ResponseWriter, until either side ends it, and closes it.
// The client has writeTimeout to take each event, whatever the server's own timeouts are.
func (s *Stream) Serve(w http.ResponseWriter, r *http.Request, writeTimeout time.Duration) {
	out := &writer{w: w, control: http.NewResponseController(w), timeout: writeTimeout}
	woken := make(chan struct{}, 1)
	s.Start(func() {
		wait.Wake(woken)
		if s.Ended() {
			out.abort()
		}
	})
	if server, ok := r.Context().Value(http.ServerContextKey).(*http.Server); ok {
		s.endAtShutdown(server)
	}
	var err error
	defer func() { s.Close(errors.Is(err, os.ErrDeadlineExceeded)) }()
	for err == nil && !s.Ended() {
		if piece := s.Next(); piece != nil {
			err = out.send(piece)
			continue
		}
		select {
		case <-woken:
		case <-r.Context().Done():
			return
		}
	}
}

// endAtShutdown is for another program's server, whose Shutdown comes before our Close and would wait for ever.
func (s *Stream) endAtShutdown(server *http.Server) {
	h := s.hub
	s.server.Store(server)
	h.mu.Lock()
	isShutDown, known := h.servers[server]
	h.servers[server] = isShutDown
	h.mu.Unlock()
	if isShutDown { // the request was on its way by then
		s.end()
	}
	if !known {
		server.RegisterOnShutdown(func() { h.endStreamsOf(server) })
	}
}

func (h *Hub) endStreamsOf(server *http.Server) {
	h.mu.Lock()
	h.servers[server] = true
	h.mu.Unlock()
	h.endWhere(func(s *Stream) bool { return s.server.Load() == server })
}

// writer sends pieces, and lets another goroutine break off a write that is waiting for the client.
type writer struct {
	w       http.ResponseWriter
	control *http.ResponseController
	timeout time.Duration

	mu               sync.Mutex
	writing, aborted bool
}

func (w *writer) send(piece []byte) error {
	if !w.setWriting(true, time.Now().Add(w.timeout)) {
		return http.ErrAbortHandler
	}
	defer w.setWriting(false, time.Time{}) // in HTTP/2, a deadline would end even a stream that is not writing
	if _, err := w.w.Write(piece); err != nil {
		return err
	}
	return w.control.Flush()
}

func (w *writer) setWriting(writing bool, deadline time.Time) (goesOn bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.writing = writing && !w.aborted
	if !w.aborted {
		_ = w.control.SetWriteDeadline(deadline)
	}
	return !w.aborted
}

func (w *writer) abort() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.aborted = true
	if w.writing { // and so the handler has not returned, after which its ResponseWriter may not be used
		_ = w.control.SetWriteDeadline(time.Now())
	}
}

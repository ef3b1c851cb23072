package admin

import (
	"net/http"
	"sync"
	"time"
)

const (
	// maxExportStall is how long an export's client may read nothing.
	maxExportStall = 5 * time.Minute
	// endMarkTimeout is how long it has for the end mark once the proxy is shutting down.
	endMarkTimeout = time.Second
)

// streamWriter sends each write at once, with a deadline of its own in place of any for the whole answer.
type streamWriter struct {
	w       http.ResponseWriter
	control *http.ResponseController

	mu      sync.Mutex
	hurried bool
}

func newStreamWriter(w http.ResponseWriter) *streamWriter {
	return &streamWriter{w: w, control: http.NewResponseController(w)}
}

// beginStream starts an answer that may take any time.
func beginStream(w http.ResponseWriter, mediaType string) *streamWriter {
	w.Header().Set("Content-Type", mediaType)
	w.Header().Set("X-Accel-Buffering", "no") // or nginx would hold back the records that keep the stream alive
	client := newStreamWriter(w)
	_ = client.control.SetReadDeadline(time.Time{}) // when it passed, it would end the request's context
	return client
}

func (s *streamWriter) Write(p []byte) (int, error) {
	s.mu.Lock()
	timeout := maxExportStall
	if s.hurried {
		timeout = endMarkTimeout
	}
	_ = s.control.SetWriteDeadline(time.Now().Add(timeout))
	s.mu.Unlock()
	n, err := s.w.Write(p)
	if err == nil {
		_ = s.control.Flush() // a broken connection fails the next write
	}
	return n, err
}

// hurry shortens the deadline of the write in progress, and of those to come.
func (s *streamWriter) hurry() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hurried = true
	_ = s.control.SetWriteDeadline(time.Now().Add(endMarkTimeout))
}

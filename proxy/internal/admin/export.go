package admin

import (
	"errors"
	"net/http"
	"sync"
	"time"

	"foretile/cache"
	"foretile/internal/tilestream"
	"foretile/upstream"
)

const (
	// maxExportStall is how long an export's client may read nothing.
	maxExportStall = 5 * time.Minute
	// endMarkTimeout is how long it has for the end mark once the proxy is shutting down.
	endMarkTimeout = time.Second
)

// serveExport sends the stream of tiles from which foretile export writes its file.
func (s *server) serveExport(w http.ResponseWriter, r *http.Request) {
	var request cache.ExportRequest
	if !s.readExport(w, r, &request, &request) {
		return
	}
	if request.DryRun {
		plan, err := s.Exporter.DryRun(r.Context(), &request)
		writePlan(w, plan, err)
		return
	}
	export, err := s.Exporter.Start(r.Context(), &request)
	if err != nil {
		writeSelectionError(w, err)
		return
	}
	client := beginStream(w, tilestream.MediaType)
	var watcher sync.WaitGroup
	watcher.Go(func() {
		if export.AwaitEnd() {
			client.hurry()
		}
	})
	export.Send(tilestream.NewWriter(client))
	watcher.Wait()
}

// readExport is readSelection for a body of which request is a part.
func (s *server) readExport(w http.ResponseWriter, r *http.Request, body any, request *cache.ExportRequest) bool {
	// Not claimMemory, which would keep the body's room for as long as the export runs.
	ctx, claim := s.Budget.NewClaim(r.Context(), 0)
	defer claim.Release()
	return s.readSelection(w, r.WithContext(ctx), body, &request.Selector, &request.Variant)
}

func writePlan(w http.ResponseWriter, plan any, err error) {
	if err != nil {
		writeSelectionError(w, err)
	} else {
		writeJSON(w, http.StatusOK, plan)
	}
}

// writeSelectionError answers with an error of Seeder.Select or of the Exporter.
func writeSelectionError(w http.ResponseWriter, err error) {
	switch _, isUnready := errors.AsType[*upstream.Error](err); {
	case errors.Is(err, cache.ErrTooManyExports):
		writeError(w, http.StatusTooManyRequests, err.Error())
	case errors.Is(err, cache.ErrExporterClosed), errors.Is(err, cache.ErrUndiscovered), isUnready:
		writeError(w, http.StatusServiceUnavailable, err.Error())
	default:
		writeError(w, http.StatusBadRequest, err.Error())
	}
}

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

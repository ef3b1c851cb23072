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

func (s *server) serveExport(w http.ResponseWriter, r *http.Request) {
	export := s.startExport(w, r)
	if export == nil {
		return
	}
	w.Header().Set("Content-Type", tilestream.MediaType)
	w.Header().Set("X-Accel-Buffering", "no") // or nginx would hold back the records that keep the stream alive
	client := &streamWriter{w: w, control: http.NewResponseController(w)}
	_ = client.control.SetReadDeadline(time.Time{}) // when it passed, it would end the request's context
	var watcher sync.WaitGroup
	watcher.Go(func() {
		if export.AwaitEnd() {
			client.hurry()
		}
	})
	export.Send(tilestream.NewWriter(client))
	watcher.Wait()
}

// startExport returns nil once it has answered, with a refusal or a dry run's plan.
func (s *server) startExport(w http.ResponseWriter, r *http.Request) *cache.Export {
	// Not claimMemory, which would keep the body's room for as long as the export runs.
	ctx, claim := s.Budget.NewClaim(r.Context(), 0)
	defer claim.Release()
	var request cache.ExportRequest
	if !s.readSelection(w, r.WithContext(ctx), &request, &request.Selector, &request.Variant) {
		return nil
	}
	if request.DryRun {
		if plan, err := s.Exporter.DryRun(r.Context(), &request); err != nil {
			writeExportError(w, err)
		} else {
			writeJSON(w, http.StatusOK, plan)
		}
		return nil
	}
	export, err := s.Exporter.Start(r.Context(), &request)
	if err != nil {
		writeExportError(w, err)
	}
	return export
}

func writeExportError(w http.ResponseWriter, err error) {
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

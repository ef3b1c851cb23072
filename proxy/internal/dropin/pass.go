package dropin

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"time"

	"foretile/proxy/internal/documents"
	"foretile/upstream"
)

// passThrough streams a request to the origin and its answer back.
func (x *exchange) passThrough() {
	x.report("BYPASS", x.from.Bypass)
	x.markBypass()
	if !x.passing.Enter(x.r.Context()) {
		x.refuseForNow("too many requests other than for tiles are in progress")
		return
	}
	defer x.passing.Leave()
	defer func() {
		if x.hold != nil {
			x.hold.Release()
		}
	}()
	ctx, cancel := context.WithCancelCause(x.r.Context())
	defer cancel(nil)
	silence := time.AfterFunc(originSilence, func() { cancel(context.DeadlineExceeded) })
	defer silence.Stop()
	progress := func() { silence.Reset(originSilence) }

	r := x.r.WithContext(ctx)
	if r.ContentLength != 0 {
		r.Body = x.w.newUpload(r.Body, progress)
		x.noticePostedCapabilities(r)
	}
	reverse := httputil.ReverseProxy{
		Transport: x.from.Watch(x.resource.Transport), FlushInterval: -1, Rewrite: x.adaptRequest,
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug), // its lines could quote the URL
		ModifyResponse: func(response *http.Response) error {
			if response.StatusCode == http.StatusSwitchingProtocols {
				return errors.ErrUnsupported
			}
			response.Body = download{response.Body, progress}
			x.adaptHeaders(response.Header)
			return x.adaptBody(response)
		},
		ErrorHandler: func(_ http.ResponseWriter, _ *http.Request, err error) { x.fail(ctx, err) },
	}
	reverse.ServeHTTP(interimWriter{x.w, x.markBypass}, r)
}

// fail answers a request for which the origin gave no answer that we can pass on.
func (x *exchange) fail(ctx context.Context, err error) {
	x.markBypass()
	switch failure := upstream.Describe(errors.Join(err, context.Cause(ctx))); {
	case errors.Is(err, documents.ErrBusy):
		x.refuseForNow(err.Error())
	case failure.Reason == upstream.NoRoom, x.from.Undiscovered:
		x.refuseForNow(failure.Error())
	case failure.Reason == upstream.Timeout:
		x.refuse(http.StatusGatewayTimeout, failure.Error())
	default:
		x.refuse(http.StatusBadGateway, failure.Error())
	}
}

func (x *exchange) markBypass() {
	x.w.Header().Set("X-Cache", "BYPASS")
	x.w.Header().Set("Cache-Status", "foretile; fwd=bypass; detail="+string(x.from.Bypass))
}

// interimWriter marks each 1xx answer as a bypass, since ReverseProxy clears the headers after one.
type interimWriter struct {
	*deadlineWriter
	mark func()
}

func (w interimWriter) WriteHeader(status int) {
	if status < http.StatusOK {
		w.mark()
	}
	w.deadlineWriter.WriteHeader(status)
}

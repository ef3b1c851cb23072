package dropin

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/url"
	"regexp"
	"strings"
	"time"

	"foretile/proxy/internal/documents"
	"foretile/upstream"
)

const maxPostedCapabilities = 8 << 10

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
		Transport: x.from.Watch(x.resource.Transport), FlushInterval: -1, Rewrite: x.address,
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug), // its lines could quote the URL
		ModifyResponse: func(response *http.Response) error {
			if response.StatusCode == http.StatusSwitchingProtocols {
				return errors.ErrUnsupported
			}
			response.Body = download{response.Body, progress}
			x.adaptHeaders(response.Header)
			return x.adaptBody(response)
		},
		ErrorHandler: func(_ http.ResponseWriter, _ *http.Request, err error) {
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
		},
	}
	reverse.ServeHTTP(interimWriter{x.w, x.markBypass}, r)
}

func (x *exchange) markBypass() {
	x.w.Header().Set("X-Cache", "BYPASS")
	x.w.Header().Set("Cache-Status", "foretile; fwd=bypass; detail="+string(x.from.Bypass))
}

// interimWriter marks each interim answer, since ReverseProxy clears the headers after one.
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

// noticePostedCapabilities finds a GetCapabilities that is sent as XML or as a form.
func (x *exchange) noticePostedCapabilities(r *http.Request) {
	if r.Method != http.MethodPost || r.ContentLength < 0 || r.ContentLength > maxPostedCapabilities {
		return
	}
	var posted []byte
	if posted, r.Body = peek(r.Body, maxPostedCapabilities); bytes.Contains(bytes.ToLower(posted), []byte("getcapabilities")) {
		x.resource.ExpectCapabilities()
	}
}

// peek reads up to one byte more than limit. The body that it returns starts from the beginning, and repeats any error.
func peek(body io.ReadCloser, limit int64) ([]byte, io.ReadCloser) {
	start, err := io.ReadAll(io.LimitReader(body, limit+1))
	rest := io.Reader(body)
	if err != nil {
		rest = failedReader{err}
	}
	return start, rejoin(start, rest, body)
}

// rejoin returns a body whose start has been read already.
func rejoin(start []byte, rest io.Reader, body io.Closer) io.ReadCloser {
	return struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(start), rest), body}
}

type failedReader struct{ err error }

func (f failedReader) Read([]byte) (int, error) { return 0, f.err }

// steeringHeader matches the headers by which a client could make an origin write another
// host into its answers, or serve another path. WSGI and CGI read _ as -.
var steeringHeader = regexp.MustCompile(`(?i)^(forwarded|upgrade|connection|x[-_](script[-_]name|scheme|host|real[-_]ip|(rewrite|original)[-_](url|uri|host)|` +
	`forwarded[-_](for|host|server|port|proto|protocol|scheme|ssl|path|prefix|uri|script[-_]name)))$`)

func (x *exchange) address(p *httputil.ProxyRequest) {
	x.resource.Direct(p.Out, x.from.AcceptsGzip)
	header := p.Out.Header
	for name := range header {
		if steeringHeader.MatchString(name) {
			delete(header, name)
		}
	}
	header.Set("X-Forwarded-For", x.from.Address)
	// An admin UI that guards against forged requests compares these with its own address.
	if ours, err := url.Parse(x.from.BaseURL); err == nil && strings.EqualFold(header.Get("Origin"), ours.Scheme+"://"+ours.Host) {
		header.Set("Origin", x.resource.Root)
	}
	if page, ours := strings.CutPrefix(header.Get("Referer"), x.from.BaseURL+"/"); ours {
		if x.from.Key != "" {
			page, _, _ = strings.Cut(page, "?")
		}
		header.Set("Referer", x.resource.Root+"/"+page)
	}
}

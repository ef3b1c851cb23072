package dropin

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httputil"
	"net/url"
	"regexp"
	"strings"
)

// routingHeader matches the headers by which a client could make an origin write another
// host into its answers, or serve another path. WSGI and CGI read _ as -.
var routingHeader = regexp.MustCompile(`(?i)^(forwarded|upgrade|connection|x[-_](script[-_]name|scheme|host|real[-_]ip|(rewrite|original)[-_](url|uri|host)|` +
	`forwarded[-_](for|host|server|port|proto|protocol|scheme|ssl|path|prefix|uri|script[-_]name)))$`)

// adaptRequest addresses a request to the origin, and makes its headers fit that address.
func (x *exchange) adaptRequest(p *httputil.ProxyRequest) {
	x.resource.Direct(p.Out, x.from.AcceptsGzip)
	header := p.Out.Header
	for name := range header {
		if routingHeader.MatchString(name) {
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

const maxPostedCapabilities = 8 << 10

// noticePostedCapabilities finds a GetCapabilities that is sent as XML or as a form.
func (x *exchange) noticePostedCapabilities(r *http.Request) {
	if r.Method != http.MethodPost || r.ContentLength < 0 || r.ContentLength > maxPostedCapabilities {
		return
	}
	var posted []byte
	posted, r.Body = peek(r.Body, maxPostedCapabilities)
	if bytes.Contains(bytes.ToLower(posted), []byte("getcapabilities")) {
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

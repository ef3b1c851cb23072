package dropin

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"foretile/internal/budget"
	"foretile/upstream"
)

var (
	cookieDomain = regexp.MustCompile(`(?i);\s*domain\s*=\s*\.?([^;\s]*)\s*`)
	cookiePath   = regexp.MustCompile(`(?i);\s*path\s*=\s*/`)
)

// adaptHeaders makes the origin's answer fit the address at which the client asked.
func (x *exchange) adaptHeaders(header http.Header) {
	header.Del("X-Cache")
	x.markBypass() // again, since an interim answer clears the headers
	if header["Content-Type"] == nil {
		x.w.Header()["Content-Type"] = nil // else net/http would guess one
	}
	for _, name := range []string{"Location", "Content-Location"} {
		if location := header.Get(name); location != "" {
			header.Set(name, x.relocate(location))
		}
	}
	ours, err := url.Parse(x.from.BaseURL)
	if err != nil {
		return
	}
	for i, cookie := range header["Set-Cookie"] {
		if domain := cookieDomain.FindStringSubmatch(cookie); domain != nil && !strings.HasSuffix("."+ours.Hostname(), "."+strings.ToLower(domain[1])) {
			cookie = strings.Replace(cookie, domain[0], "", 1) // the browser would refuse it
		}
		if prefix := ours.EscapedPath(); prefix != "" {
			cookie = cookiePath.ReplaceAllLiteralString(cookie, "; Path="+prefix+"/")
		}
		header["Set-Cookie"][i] = cookie
	}
}

// relocate puts our address into a Location header. It leaves the header alone if the result would be the URL of this very
// request, as when the origin redirects from http to https: the client would go round in circles.
func (x *exchange) relocate(location string) string {
	same := x.resource.RewriteLocation(location, x.from.BaseURL, "") == x.from.BaseURL+x.r.URL.RequestURI()
	if same && x.r.Method == http.MethodGet && !strings.HasPrefix(location, x.resource.Root+"/") {
		return location
	}
	return x.resource.RewriteLocation(location, x.from.BaseURL, x.from.Key)
}

// adaptBody rewrites an answer that is a document. Any other goes on as it came.
func (x *exchange) adaptBody(response *http.Response) error {
	limit := x.resource.RewriteLimit(response.Header.Get("Content-Type"))
	if limit == 0 || response.StatusCode != http.StatusOK || response.ContentLength > limit {
		return nil
	}
	if x.r.Method == http.MethodHead {
		response.Header.Del("Content-Length")
		return nil
	}
	ctx, claim := x.budget.NewClaim(x.r.Context(), x.from.Client)
	x.hold = claim
	start, err := budget.ReadAll(ctx, response.Body, response.ContentLength, limit)
	var document *upstream.Document
	if err == nil {
		document, err = x.resource.Read(ctx, start, response.Header.Get("Content-Encoding"))
	}
	if err != nil && !errors.Is(err, budget.ErrTooLarge) {
		return err
	}
	if document == nil {
		response.Body = rejoin(start, response.Body, response.Body)
		return nil
	}
	rewritten, err := x.prepare(document)
	if err != nil {
		return err
	}
	claim.Release()
	var body []byte
	if body, x.hold, err = x.open(rewritten, response.Header); err != nil {
		return err
	}
	for _, name := range []string{"Etag", "Content-Md5", "Digest", "Content-Digest", "Accept-Ranges", "Expires"} {
		response.Header.Del(name)
	}
	if !strings.Contains(response.Header.Get("Cache-Control"), "no-store") {
		response.Header.Set("Cache-Control", "private, no-cache")
	}
	response.Body.Close()
	response.Body = io.NopCloser(bytes.NewReader(body))
	return nil
}

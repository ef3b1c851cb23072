package discover

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"foretile/internal/budget"
	"foretile/upstream/internal/fetch"
	"foretile/upstream/internal/ogc"
)

const (
	// A document gets this many times upstream.timeout, since a GeoServer with thousands of layers is slow over its capabilities.
	documentTimeouts = 4
	maxRedirects     = 5
	maxErrorBody     = 16 << 10
)

// digestSeed is random because a client's query may end up in a document, and must not be able to cause a collision.
var digestSeed = maphash.MakeSeed()

// statusOf returns 0 if there was no whole answer, and 200 for an error that is about an answer's content.
func statusOf(err error) int {
	if failure, ok := errors.AsType[*fetch.Error](err); ok {
		return failure.Status
	}
	return http.StatusOK
}

// isOutage reports whether the server, or a gateway before it, was unable to answer anything.
func isOutage(err error) bool {
	status := statusOf(err)
	return status == 0 || status == http.StatusTooManyRequests || status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout
}

// request is a fetch that carries nothing of any client's.
type request struct {
	address string
	// withCredentials sends defaults.headers, as tile fetches do.
	withCredentials, noRedirects bool
	limit                        int64
	timeouts                     int // a multiple of upstream.timeout
	// older is an answer that the origin may confirm, or nil.
	older *answer
}

// get fetches a document.
func (s *Server) get(ctx context.Context, address string, withCredentials bool) (*answer, error) {
	return s.send(ctx, request{address: address, withCredentials: withCredentials, limit: ogc.MaxDocumentSize, timeouts: documentTimeouts})
}

func (s *Server) send(ctx context.Context, ask request) (*answer, error) {
	if pause := s.health.Paused(); pause != nil {
		return nil, pause
	}
	cfg, began := s.View().Config, time.Now()
	ctx, cancel := context.WithTimeout(ctx, time.Duration(ask.timeouts)*cfg.Upstream.Timeout)
	defer cancel()
	out, err := s.newRequest(ctx, ask, cfg.Defaults.Headers)
	if err != nil {
		return nil, err
	}
	client := &http.Client{Transport: s.transport, CheckRedirect: redirectWithinServer}
	if ask.noRedirects {
		client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	}
	response, err := client.Do(out)
	if err != nil {
		return nil, fetch.Describe(err)
	}
	defer response.Body.Close()
	var a answer
	switch {
	case response.StatusCode == http.StatusNotModified && out.Header.Get("If-None-Match") != "" && ask.older != nil:
		a, a.confirmed = *ask.older, true
	case response.StatusCode != http.StatusOK:
		failure := refusalOf(response)
		start, _ := io.ReadAll(io.LimitReader(response.Body, maxErrorBody)) // a part will do
		failure.OriginText = fetch.OriginText(start, &cfg.Defaults, ask.address, response.Request.URL.String())
		return nil, failure
	default:
		if a.body, err = readDocument(ctx, response, ask.limit); err != nil {
			return nil, err
		}
		a.body = s.origin.Scrub(a.body)
		a.digest, a.contentType = maphash.Bytes(digestSeed, a.body), response.Header.Get("Content-Type")
	}
	a.fetched = began
	a.takeHeader(response, cfg.Defaults.IgnoreNoStore)
	return &a, nil
}

func (s *Server) newRequest(ctx context.Context, ask request, credentials map[string]string) (*http.Request, error) {
	out, err := http.NewRequestWithContext(ctx, http.MethodGet, ask.address, nil)
	if err != nil {
		return nil, &fetch.Error{Status: http.StatusBadRequest, Message: "its URL is malformed"}
	}
	out.Header = s.client.Header(nil)
	if ask.withCredentials {
		out.Header = s.client.Header(credentials)
		out.Host = out.Header.Get("Host")
		if password, _ := out.URL.User.Password(); out.URL.User != nil && out.Header.Get("Authorization") == "" {
			out.SetBasicAuth(out.URL.User.Username(), password) // as a header, so that it follows a redirect
		}
	}
	if ask.older != nil && ask.older.header.Get("Etag") != "" {
		out.Header.Set("If-None-Match", ask.older.header.Get("Etag"))
	}
	return out, nil
}

func readDocument(ctx context.Context, response *http.Response, limit int64) ([]byte, error) {
	body, err := budget.ReadAll(ctx, response.Body, response.ContentLength, limit)
	if errors.Is(err, budget.ErrTooLarge) {
		return nil, ogc.ErrTooLarge
	}
	if err != nil {
		return nil, fetch.Describe(err)
	}
	return decodeDocument(ctx, body, response.Header.Get("Content-Encoding"), limit)
}

func redirectWithinServer(next *http.Request, earlier []*http.Request) error {
	if len(earlier) > maxRedirects || !fetch.SameServer(earlier[0].URL, next.URL) {
		return http.ErrUseLastResponse
	}
	return nil
}

func refusalOf(response *http.Response) *fetch.Error {
	failure := fetch.StatusError(response)
	switch location, _ := response.Location(); {
	case response.StatusCode == http.StatusLoopDetected:
		failure.Message = "the origin's URL leads back to this proxy"
	case response.StatusCode == http.StatusUnauthorized, response.StatusCode == http.StatusForbidden:
		failure.Message += ": give the service's full URL or, if it needs them, put its credentials in the origin's URL or in defaults.headers"
	case location != nil && fetch.SameServer(response.Request.URL, location):
		failure.Message = "the origin redirects in a loop"
	case location != nil:
		failure.Message = fmt.Sprintf("the origin redirects to another server, %.100s", &url.URL{Scheme: location.Scheme, Host: location.Host})
	}
	return failure
}

// decodeDocument undoes gzip, labelled or not, within a size limit.
func decodeDocument(ctx context.Context, body []byte, encoding string, limit int64) ([]byte, error) {
	gzipped := bytes.HasPrefix(body, []byte("\x1f\x8b"))
	encoding = strings.ToLower(encoding)
	if !gzipped && encoding != "" && encoding != "identity" && !strings.HasSuffix(encoding, "gzip") {
		return nil, errors.New("the origin used a content encoding other than gzip")
	}
	if !gzipped {
		return body, nil
	}
	body, err := budget.Gunzip(ctx, body, limit)
	switch {
	case errors.Is(err, budget.ErrTooLarge):
		return nil, ogc.ErrTooLarge
	case errors.Is(err, budget.ErrNoRoom):
		return nil, fetch.Describe(err)
	case err != nil:
		return nil, errors.New("the origin's gzipped body is cut short or damaged")
	}
	return body, nil
}

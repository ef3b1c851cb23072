package discover

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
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
)

// answer is the origin's 200 to a request that carried nothing of any client's.
type answer struct {
	body                     []byte // inflated, and without the operator's secrets
	digest                   uint64 // of body
	contentType, disposition string
	private                  bool
	fetched                  time.Time
}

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

// get fetches a document. With withCredentials it sends defaults.headers, as tile fetches do.
func (s *Server) get(ctx context.Context, address string, withCredentials bool) (*answer, error) {
	if pause := s.health.Paused(); pause != nil {
		return nil, pause
	}
	cfg := s.View().Config
	ctx, cancel := context.WithTimeout(ctx, documentTimeouts*cfg.Upstream.Timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, &fetch.Error{Status: http.StatusBadRequest, Message: "its URL is malformed"}
	}
	request.Header = s.client.Header(nil)
	if withCredentials {
		request.Header = s.client.Header(cfg.Defaults.Headers)
		request.Host = request.Header.Get("Host")
		if password, _ := request.URL.User.Password(); request.URL.User != nil && request.Header.Get("Authorization") == "" {
			request.SetBasicAuth(request.URL.User.Username(), password) // as a header, so that it follows a redirect
		}
	}
	response, err := (&http.Client{Transport: s.transport, CheckRedirect: stayHome}).Do(request)
	if err != nil {
		return nil, fetch.Describe(err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, refusalOf(response)
	}
	body, err := budget.ReadAll(ctx, response.Body, response.ContentLength, ogc.MaxDocumentSize)
	if errors.Is(err, budget.ErrTooLarge) {
		return nil, ogc.ErrTooLarge
	}
	if err != nil {
		return nil, fetch.Describe(err)
	}
	if body, err = decodeDocument(ctx, body, response.Header.Get("Content-Encoding")); err != nil {
		return nil, err
	}
	body = s.origin.Scrub(body)
	return &answer{
		body: body, digest: maphash.Bytes(digestSeed, body), contentType: response.Header.Get("Content-Type"), disposition: response.Header.Get("Content-Disposition"),
		private: strings.Contains(strings.ToLower(response.Header.Get("Cache-Control")), "private"), fetched: time.Now(),
	}, nil
}

func stayHome(next *http.Request, earlier []*http.Request) error {
	if len(earlier) > maxRedirects || !fetch.SameServer(earlier[0].URL, next.URL) {
		return http.ErrUseLastResponse
	}
	return nil
}

func refusalOf(response *http.Response) error {
	failure := fetch.StatusError(response)
	switch location, _ := response.Location(); {
	case response.StatusCode == http.StatusLoopDetected:
		failure.Message = "the origin's URL leads back to this proxy"
	case response.StatusCode == http.StatusUnauthorized, response.StatusCode == http.StatusForbidden:
		failure.Message += ": put its credentials in the origin's URL or in defaults.headers"
	case location != nil && fetch.SameServer(response.Request.URL, location):
		failure.Message = "the origin redirects in a loop"
	case location != nil:
		failure.Message = fmt.Sprintf("the origin redirects to another server, %.100s", &url.URL{Scheme: location.Scheme, Host: location.Host})
	}
	return failure
}

// decodeDocument undoes gzip, labelled or not, within the size limit.
func decodeDocument(ctx context.Context, body []byte, encoding string) ([]byte, error) {
	gzipped := bytes.HasPrefix(body, []byte("\x1f\x8b"))
	if encoding = strings.ToLower(encoding); !gzipped && encoding != "" && encoding != "identity" && !strings.HasSuffix(encoding, "gzip") {
		return nil, errors.New("the origin used a content encoding other than gzip")
	}
	if !gzipped {
		return body, nil
	}
	body, err := budget.Gunzip(ctx, body, ogc.MaxDocumentSize)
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

package discover

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/klauspost/compress/gzip"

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
	contentType, disposition string
	private                  bool
	fetched                  time.Time
}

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
	body, err := io.ReadAll(io.LimitReader(response.Body, ogc.MaxDocumentSize+1))
	if err != nil {
		return nil, fetch.Describe(err)
	}
	if body, err = decodeDocument(body, response.Header.Get("Content-Encoding")); err != nil {
		return nil, err
	}
	return &answer{
		body: s.origin.Scrub(body), contentType: response.Header.Get("Content-Type"), disposition: response.Header.Get("Content-Disposition"),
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
	message := strings.TrimSpace(fmt.Sprintf("the origin answered %d %s", response.StatusCode, http.StatusText(response.StatusCode)))
	switch location, _ := response.Location(); {
	case response.StatusCode == http.StatusLoopDetected:
		message = "the origin's URL leads back to this proxy"
	case response.StatusCode == http.StatusUnauthorized, response.StatusCode == http.StatusForbidden:
		message += ": put its credentials in the origin's URL or in defaults.headers"
	case location != nil && fetch.SameServer(response.Request.URL, location):
		message = "the origin redirects in a loop"
	case location != nil:
		message = fmt.Sprintf("the origin redirects to another server, %.100s", &url.URL{Scheme: location.Scheme, Host: location.Host})
	}
	return &fetch.Error{Status: response.StatusCode, Message: message}
}

// decodeDocument undoes gzip, labelled or not, within the size limit.
func decodeDocument(body []byte, encoding string) ([]byte, error) {
	gzipped := bytes.HasPrefix(body, []byte("\x1f\x8b"))
	if encoding = strings.ToLower(encoding); !gzipped && encoding != "" && encoding != "identity" && !strings.HasSuffix(encoding, "gzip") {
		return nil, errors.New("the origin used a content encoding other than gzip")
	}
	if gzipped && len(body) <= ogc.MaxDocumentSize {
		reader, err := gzip.NewReader(bytes.NewReader(body))
		if err == nil {
			body, err = io.ReadAll(io.LimitReader(reader, ogc.MaxDocumentSize+1))
		}
		if err != nil {
			return nil, errors.New("the origin's gzipped body is cut short or damaged")
		}
	}
	if len(body) > ogc.MaxDocumentSize {
		return nil, ogc.ErrTooLarge
	}
	return body, nil
}

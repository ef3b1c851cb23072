package follow

import (
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"foretile/internal/query"
	"foretile/upstream"
)

// open asks the parent for the layer's stream, from our position if there is one.
func (l *layer) open(ctx context.Context) (io.ReadCloser, error) {
	request, err := l.newRequest(ctx)
	if err != nil {
		return nil, errors.New("the parent's URL is malformed")
	}
	transport := l.catalog.NewTransport()
	transport.DisableKeepAlives = true // or HTTP/2 would try again on a connection that has gone silent
	// A redirect is not followed, since it could take a key elsewhere.
	response, err := transport.RoundTrip(request)
	if err != nil {
		return nil, describe(err)
	}
	if err := l.checkAnswer(response); err != nil {
		response.Body.Close()
		return nil, err
	}
	return response.Body, nil
}

// describe words a network error for the log. It leaves out the URL, which may hold a key.
func describe(err error) error {
	return errors.New(strings.ReplaceAll(upstream.Describe(err).Error(), "origin", "parent"))
}

func (l *layer) newRequest(ctx context.Context) (*http.Request, error) {
	address, user := *l.parent, l.parent.User
	address.User, address.Fragment = nil, ""
	address.RawPath = strings.TrimSuffix(address.EscapedPath(), "/") + "/" + url.PathEscape(l.theirs) + "/changes"
	address.Path = strings.TrimSuffix(address.Path, "/") + "/" + l.theirs + "/changes"
	header := http.Header{"User-Agent": {"foretile"}}
	// What the layer presents for its tiles is good for its changes too, but must go to no other server.
	if tiles, headers := l.tileServer(); tiles != nil && tiles.Scheme == address.Scheme && strings.EqualFold(tiles.Host, address.Host) {
		for name, value := range headers {
			header.Set(name, value)
		}
		if key, has := query.Parse(tiles.RawQuery).Lookup("key"); has && !query.Parse(address.RawQuery).Has("key") {
			address.RawQuery = strings.TrimPrefix(address.RawQuery+"&key="+url.QueryEscape(key), "&")
		}
		if user == nil && header.Get("Authorization") == "" {
			user = tiles.User
		}
	}
	header.Del("Accept-Encoding")
	header.Set("Accept", "text/event-stream")
	header.Set("Via", l.catalog.Via())
	if next, known := l.positions.get(l.ours); known {
		header.Set("Last-Event-ID", strconv.FormatInt(next, 10))
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address.String(), nil)
	if err != nil {
		return nil, err
	}
	request.Header, request.Host = header, header.Get("Host")
	if user != nil {
		password, _ := user.Password()
		request.SetBasicAuth(user.Username(), password)
	}
	return request, nil
}

// tileServer returns the URL that the layer's tiles come from, or nil, and the headers that it is sent.
func (l *layer) tileServer() (*url.URL, map[string]string) {
	scope, _ := l.catalog.ScopeOf(l.ours)
	settings, address := &scope.Config().Defaults, scope.Config().Origin
	if own := l.catalog.Layer(l.ours); own != nil {
		settings = own.Settings
	}
	if settings.URL != "" {
		address = settings.URL
	}
	tiles, _ := url.Parse(address)
	return tiles, settings.Headers
}

func (l *layer) checkAnswer(response *http.Response) error {
	mediaType, _, _ := mime.ParseMediaType(response.Header.Get("Content-Type"))
	switch status := response.StatusCode; {
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		return fmt.Errorf("the parent answered %d: add ?key= with a key for its layer to the URL under foretile", status)
	case status == http.StatusNotFound:
		return fmt.Errorf("the parent has no layer %q, or the URL under foretile is not that of its tile listener", l.theirs)
	case status == http.StatusLoopDetected:
		return errors.New("the URL under foretile leads back to this proxy")
	case status/100 == 3:
		return fmt.Errorf("the parent answered with a redirect (%d): give the URL that it leads to under foretile", status)
	case status != http.StatusOK:
		return fmt.Errorf("the parent answered %d %s", status, http.StatusText(status))
	case mediaType != "text/event-stream":
		return fmt.Errorf("the answer is %.40q and not a stream: the parent is an older foretile, or another kind of server", mediaType)
	}
	return nil
}

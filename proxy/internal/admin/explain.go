package admin

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"foretile/internal/explain"
)

const (
	maxExplainBytes = 128 << 10
	explainTimeout  = 10 * time.Second
)

// No error here quotes its input, which may hold a client's credentials.
var (
	errExplainBody = errors.New(`the body must be a JSON object of at most 128 KiB, such as {"url": "/streets/0/0/0.png", "method": "GET", "headers": ["Name: value"]}`)
	errExplainURL  = errors.New("the URL must start with http://, https:// or /, and each % in its path must start an escape such as %20")
)

func (s *server) serveExplain(w http.ResponseWriter, r *http.Request) {
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(explainTimeout))
	var asked explain.Request
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxExplainBytes))
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if err != nil || decoder.Decode(&asked) != nil {
		writeError(w, http.StatusBadRequest, errExplainBody.Error())
		return
	}
	request, err := clientRequest(r.Context(), asked)
	if err != nil {
		writeError(w, http.StatusBadRequest, err.Error())
		return
	}
	writeJSON(w, http.StatusOK, s.Explain(request, s.tileBaseURL(r)))
}

// clientRequest returns the request that a client would send.
func clientRequest(ctx context.Context, asked explain.Request) (*http.Request, error) {
	address, err := parseClientURL(asked.URL)
	if err != nil {
		return nil, err
	}
	r := &http.Request{Method: strings.ToUpper(cmp.Or(asked.Method, http.MethodGet)), URL: address, Header: http.Header{}}
	if !httpguts.ValidHeaderFieldName(r.Method) { // both are HTTP tokens
		return nil, errors.New("the method must be one word, such as GET")
	}
	for i, line := range asked.Headers {
		name, value, hasColon := strings.Cut(line, ":")
		if !hasColon || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return nil, fmt.Errorf("header %d must be one line of the form 'Name: value'", i+1)
		}
		r.Header.Add(name, strings.TrimSpace(value))
	}
	if user := address.User; user != nil && r.Header.Get("Authorization") == "" {
		password, _ := user.Password()
		r.SetBasicAuth(user.Username(), password)
	}
	return r.WithContext(ctx), nil
}

// parseClientURL does what a browser would: it drops the fragment, escapes spaces, and takes host:port/path for http.
func parseClientURL(text string) (*url.URL, error) {
	text, _, _ = strings.Cut(strings.TrimSpace(text), "#")
	if first, _, _ := strings.Cut(text, "/"); strings.ContainsAny(first, ":.") && !strings.HasSuffix(first, ":") {
		text = "http://" + text
	}
	address, err := url.ParseRequestURI(strings.ReplaceAll(text, " ", "%20"))
	if err != nil {
		return nil, errExplainURL
	}
	isWhole := address.Host != "" && (address.Scheme == "http" || address.Scheme == "https")
	if !isWhole && !strings.HasPrefix(text, "/") {
		return nil, errExplainURL
	}
	return address, nil
}

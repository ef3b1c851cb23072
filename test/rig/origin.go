package rig

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"foretile/internal/wait"
)

// maxRecorded bounds an Origin's record of requests; Count goes on past it.
const maxRecorded = 50_000

// Origin is a tile server for injecting faults. It answers any URL with a PNG that is a
// function of that URL and of the origin's version.
type Origin struct {
	// URL is http://127.0.0.1:PORT.
	URL string

	server        *httptest.Server
	size, version atomic.Int64

	mu                  sync.Mutex
	fault               Fault
	requests            []Request
	count, active, peak int
}

// Fault answers a request in an Origin's place. It may call healthy for the usual answer.
type Fault func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc)

// StartOrigin runs an Origin, with tiles of 1 KiB at version 0, until the test ends.
func StartOrigin(t testing.TB) *Origin {
	o := &Origin{}
	o.SetSize(1024)
	server := httptest.NewServer(http.HandlerFunc(o.serve))
	o.URL, o.server = server.URL, server
	t.Cleanup(func() {
		server.CloseClientConnections() // ends requests that hang
		server.Close()
	})
	return o
}

// Template returns the template of tiles at /z/x/y.png.
func (o *Origin) Template() string { return o.URL + "/{z}/{x}/{y}.png" }

// Body returns what the origin now sends for a path and query, such as /5/16/11.png.
func (o *Origin) Body(url string) []byte { return o.BodyAt(url, int(o.version.Load())) }

// BodyAt is Body at any version. Its PNGLabel is the URL, a space and the version.
func (o *Origin) BodyAt(url string, version int) []byte {
	return PNG(fmt.Sprintf("%s %d", url, version), int(o.size.Load()))
}

// Redraw changes every tile, and returns the new version.
func (o *Origin) Redraw() int { return int(o.version.Add(1)) }

// SetSize sets the length of every tile.
func (o *Origin) SetSize(bytes int) { o.size.Store(int64(bytes)) }

// SetFault applies a fault to the requests that follow; nil ends it.
func (o *Origin) SetFault(fault Fault) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.fault = fault
}

// Disconnect closes every connection to the origin, idle or not.
func (o *Origin) Disconnect() { o.server.CloseClientConnections() }

// Requests returns what the origin has received since Forget.
func (o *Origin) Requests() []Request {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Clone(o.requests)
}

// Count returns the number of requests since Forget.
func (o *Origin) Count() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.count
}

// Peak returns the most requests that were in progress at once since Forget.
func (o *Origin) Peak() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.peak
}

// Forget empties the record of requests.
func (o *Origin) Forget() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.requests, o.count, o.peak = nil, 0, 0
}

func (o *Origin) serve(w http.ResponseWriter, r *http.Request) {
	o.mu.Lock()
	if len(o.requests) < maxRecorded {
		o.requests = append(o.requests, Request{r.Method, r.RequestURI, r.Header})
	}
	o.count++
	o.active++
	o.peak = max(o.peak, o.active)
	fault, version := o.fault, int(o.version.Load())
	o.mu.Unlock()
	// A request ends before its body is sent, since the client may then start another at once.
	leave := sync.OnceFunc(func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.active--
	})
	defer leave()
	healthy := func(w http.ResponseWriter, r *http.Request) {
		body := o.BodyAt(r.RequestURI, version)
		w.Header().Set("Content-Type", "image/png")
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		leave()
		_, _ = w.Write(body)
	}
	if fault == nil {
		healthy(w, r)
		return
	}
	fault(w, r, healthy)
}

// FailWith answers with a status and a line of text.
func FailWith(status int) Fault {
	return func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		http.Error(w, http.StatusText(status), status)
	}
}

// Delay answers late, with the tile as it was when the request came.
func Delay(d time.Duration) Fault {
	return func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if wait.For(r.Context(), d) {
			healthy(w, r)
		}
	}
}

// Hang never answers.
func Hang(_ http.ResponseWriter, r *http.Request, _ http.HandlerFunc) { <-r.Context().Done() }

// HangUp closes the connection with no answer.
func HangUp(http.ResponseWriter, *http.Request, http.HandlerFunc) { panic(http.ErrAbortHandler) }

// CutShort promises the whole tile and sends half of it.
func CutShort(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
	whole := httptest.NewRecorder()
	healthy(whole, r)
	w.Header().Set("Content-Type", "image/png")
	w.Header().Set("Content-Length", strconv.Itoa(whole.Body.Len()))
	_, _ = w.Write(whole.Body.Next(whole.Body.Len() / 2))
}

// XMLError answers 200 with an OGC exception, as WMS servers do.
func XMLError(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
	w.Header().Set("Content-Type", "application/vnd.ogc.se_xml")
	_, _ = io.WriteString(w, `<?xml version="1.0"?><ServiceExceptionReport><ServiceException>no database</ServiceException></ServiceExceptionReport>`)
}

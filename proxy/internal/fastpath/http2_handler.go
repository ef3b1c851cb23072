package fastpath

import (
	"bufio"
	"bytes"
	"context"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"foretile/internal/wait"
)

// chunkSize is net/http's. An answer that fits gets a Content-Length.
const chunkSize = 4 << 10

// runHandler answers a stream as net/http would.
func (h *http2Conn) runHandler(ctx context.Context, s *stream) {
	w := &responseWriter{conn: h, stream: s, closed: ctx.Done(), header: http.Header{}, isHead: s.request.method == http.MethodHead}
	w.buffer = bufio.NewWriterSize(chunkWriter{w}, chunkSize)
	switch r := &s.request; {
	case r.list.tooLarge:
		http.Error(w, "the request's headers are over 16 KiB", http.StatusRequestHeaderFieldsTooLarge)
	case r.list.forbidden != "":
		http.Error(w, "HTTP/2 does not allow this "+r.list.forbidden+" header", http.StatusBadRequest)
	case r.method == http.MethodOptions && r.path == "*":
	default:
		h.server.Handler.ServeHTTP(w, h.newRequest(ctx, s))
	}
	w.finish()
}

func (h *http2Conn) newRequest(ctx context.Context, s *stream) *http.Request {
	from := &s.request
	r := &http.Request{
		Method: from.method, URL: from.url(), RequestURI: from.path, Host: from.authority, Proto: "HTTP/2.0", ProtoMajor: 2,
		Header: make(http.Header, len(from.list.fields)), Body: http.NoBody, RemoteAddr: h.socket.RemoteAddr().String(),
	}
	if from.method == http.MethodConnect {
		r.RequestURI = from.authority
	}
	if h.tls != nil {
		r.TLS = h.tlsState()
	}
	for _, f := range from.list.fields {
		if f.Name != "trailer" {
			r.Header.Add(f.Name, f.Value)
		}
	}
	if cookies := r.Header["Cookie"]; len(cookies) > 1 {
		r.Header.Set("Cookie", strings.Join(cookies, "; "))
	}
	expectsContinue := httpguts.HeaderValuesContainsToken(r.Header["Expect"], "100-continue")
	if expectsContinue {
		r.Header.Del("Expect")
	}
	if u := s.upload; u != nil {
		r.Body, r.ContentLength = u, u.declared
		h.do(func() { u.expectsContinue = expectsContinue })
	}
	// ReverseProxy aborts an answer that breaks off only if it finds a server in the context.
	ctx = context.WithValue(ctx, http.ServerContextKey, h.server.http)
	return r.WithContext(context.WithValue(ctx, http.LocalAddrContextKey, h.socket.LocalAddr()))
}

// responseWriter is the http.ResponseWriter of a stream. It has the methods that http.ResponseController looks for.
type responseWriter struct {
	conn   *http2Conn
	stream *stream
	closed <-chan struct{}
	header http.Header
	buffer *bufio.Writer
	// status and head are as they were at WriteHeader. head is nil once it is sent.
	status int
	head   http.Header
	// declared is the Content-Length, or 0.
	declared, written int64
	isHead, finished  bool
	// ended says that the last part has been offered.
	ended bool
	// deadline is guarded by the connection's lock.
	deadline time.Time
}

func (w *responseWriter) Header() http.Header { return w.header }

func (w *responseWriter) WriteHeader(status int) {
	switch {
	case status < 100 || status > 999:
		panic("invalid status " + strconv.Itoa(status))
	case w.status != 0:
	case status < http.StatusOK:
		interim := w.header.Clone()
		interim.Del("Content-Length")
		_ = w.send(part{status: status, lines: headerLines(interim)})
	default:
		w.status, w.head = status, w.header.Clone()
		w.declared, _ = strconv.ParseInt(w.head.Get("Content-Length"), 10, 64)
	}
}

func (w *responseWriter) allowsBody() bool {
	return w.status != http.StatusNoContent && w.status != http.StatusNotModified
}

func (w *responseWriter) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	w.written += int64(len(p))
	switch {
	case !w.allowsBody():
		return 0, http.ErrBodyNotAllowed
	case w.declared > 0 && w.written > w.declared:
		return 0, http.ErrContentLength
	}
	return w.buffer.Write(p)
}

func (w *responseWriter) Flush() { _ = w.FlushError() }

func (w *responseWriter) FlushError() error {
	w.WriteHeader(http.StatusOK)
	if w.buffer.Buffered() > 0 {
		return w.buffer.Flush()
	}
	return w.sendChunk(nil)
}

func (w *responseWriter) SetWriteDeadline(deadline time.Time) error {
	w.conn.do(func() { w.deadline = deadline })
	return nil
}

func (w *responseWriter) SetReadDeadline(deadline time.Time) error {
	if u := w.stream.upload; u != nil {
		w.conn.do(func() {
			u.deadline = deadline
			wait.Wake(u.changed)
		})
	}
	return nil
}

// finish sends what is left once the handler has returned.
func (w *responseWriter) finish() {
	w.finished = true
	if w.FlushError() == nil && !w.ended {
		_ = w.send(part{status: trailersStatus, lines: w.trailers(), isLast: true})
	}
}

// trailers are the headers that Trailer names, and those that have http.TrailerPrefix.
func (w *responseWriter) trailers() []byte {
	trailers := http.Header{}
	for name, values := range w.header {
		name, marked := strings.CutPrefix(name, http.TrailerPrefix)
		if (marked || httpguts.HeaderValuesContainsToken(w.header["Trailer"], name)) && httpguts.ValidTrailerHeader(name) {
			trailers[name] = values
		}
	}
	return headerLines(trailers)
}

// chunkWriter is where the buffer writes.
type chunkWriter struct{ w *responseWriter }

func (c chunkWriter) Write(chunk []byte) (int, error) {
	if err := c.w.sendChunk(chunk); err != nil {
		return 0, err
	}
	return len(chunk), nil
}

func (w *responseWriter) sendChunk(chunk []byte) error {
	if w.ended { // which an answer to HEAD is, after its head
		return nil
	}
	p := part{body: chunk, isLast: w.isHead || w.finished && len(w.trailers()) == 0}
	if w.head != nil {
		p.status, p.lines, w.head = w.status, w.completeHead(chunk), nil
	}
	switch {
	case w.isHead:
		p.body = nil
	case p.isLast:
		p.body = bytes.Clone(chunk) // it may wait long, and should not keep the whole buffer
	}
	return w.send(p)
}

// completeHead adds the headers that net/http would, given the start of the body.
func (w *responseWriter) completeHead(chunk []byte) []byte {
	lacks := func(name string) bool { _, has := w.head[name]; return !has }
	if lacks("Content-Length") && w.finished && w.allowsBody() && (len(chunk) > 0 || !w.isHead) {
		w.head.Set("Content-Length", strconv.Itoa(len(chunk)))
	}
	if lacks("Content-Type") && w.head.Get("Content-Encoding") == "" && len(chunk) > 0 {
		w.head.Set("Content-Type", http.DetectContentType(chunk))
	}
	if lacks("Date") {
		w.head.Set("Date", time.Now().UTC().Format(http.TimeFormat))
	}
	return headerLines(w.head)
}

// send waits until the connection has taken a part. It need not wait for the last, which has nothing of the handler's.
func (w *responseWriter) send(p part) error {
	s := w.stream
	w.ended = p.isLast
	w.conn.do(func() {
		if s.sent == nil {
			s.sent = make(chan struct{}, 1)
		}
		w.conn.offer(s, p, w.deadline)
	})
	if p.isLast {
		return nil
	}
	select {
	case <-s.sent:
		return nil
	case <-w.closed:
		return errStreamClosed
	}
}

// headerLines leaves out what HTTP/2 cannot carry.
func headerLines(header http.Header) (lines []byte) {
	for _, name := range slices.Sorted(maps.Keys(header)) {
		if !httpguts.ValidHeaderFieldName(name) || slices.Contains(connectionFields, strings.ToLower(name)) {
			continue
		}
		for _, value := range header[name] {
			if httpguts.ValidHeaderFieldValue(value) {
				lines = append(append(append(append(lines, name...), ": "...), value...), "\r\n"...)
			}
		}
	}
	return lines
}

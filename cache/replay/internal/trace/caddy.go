package trace

import (
	"bytes"
	"cmp"
	"encoding/json"
	"net"
	"time"
)

// caddyLine is a line of Caddy's log. Its time is when the request ended.
type caddyLine struct {
	Time    json.RawMessage `json:"ts"`
	Request struct {
		ClientIP   string `json:"client_ip"`
		RemoteIP   string `json:"remote_ip"`
		RemoteAddr string `json:"remote_addr"` // with the port, in old versions
		Method     string `json:"method"`
		URI        string `json:"uri"`
		Headers    struct {
			UserAgent    []string `json:"User-Agent"`
			ForwardedFor []string `json:"X-Forwarded-For"`
		} `json:"headers"`
	} `json:"request"`
	Duration        json.RawMessage `json:"duration"`
	Size            json.RawMessage `json:"size"`
	Status          json.RawMessage `json:"status"`
	ResponseHeaders struct {
		ContentLength []string `json:"Content-Length"`
	} `json:"resp_headers"`
}

// parseCaddyObject reads the JSON form, or the console form, whose time is the first column of the prefix.
func (r *Reader) parseCaddyObject(prefix, object []byte) (Request, reason) {
	var line caddyLine
	if json.Unmarshal(object, &line) != nil {
		return Request{}, badLogLine
	}
	if line.Size == nil { // errors and the proxy's debug lines repeat the request and its status
		return Request{}, otherMessage
	}
	a := response{
		time: unquote(line.Time), took: caddyDuration(line.Duration),
		method: []byte(line.Request.Method), status: line.Status, bytes: line.Size,
	}
	if line.Time == nil {
		a.time, _, _ = bytes.Cut(prefix, []byte("\t"))
	}
	if length := first(line.ResponseHeaders.ContentLength); len(length) > 0 {
		a.bytes = length // size falls short of the tile's when the client hangs up
	}
	return r.parseUnordered(line.Request.URI, line.client(), a)
}

func (l *caddyLine) client() client {
	request := &l.Request
	host, _, _ := net.SplitHostPort(request.RemoteAddr)
	c := client{address: []byte(cmp.Or(request.ClientIP, request.RemoteIP, host)), agent: first(request.Headers.UserAgent)}
	// When the two differ, Caddy has already looked past the proxies that it trusts.
	if request.ClientIP == "" || request.ClientIP == request.RemoteIP {
		c.forwardedFor = first(request.Headers.ForwardedFor)
	}
	return c
}

func first(values []string) []byte {
	if len(values) == 0 {
		return nil
	}
	return []byte(values[0])
}

// caddyDuration reads each duration_format, which the log does not name. Seconds have a
// fraction, and hardly any request takes under 10,000 ns or over 10,000 ms.
func caddyDuration(value []byte) time.Duration {
	n, isWhole := number(value)
	switch {
	case bytes.HasPrefix(value, []byte(`"`)):
		took, _ := time.ParseDuration(string(unquote(value)))
		return took
	case !isWhole:
		return duration(value, time.Second)
	case n < 10_000:
		return duration(value, time.Millisecond)
	}
	return duration(value, time.Nanosecond)
}

package fastpath

import (
	"crypto/tls"
	"errors"
	"io"
	"regexp"
	"time"

	"golang.org/x/net/http2"
)

// forLoop returns a copy of a config for the connections that the loop serves.
func forLoop(config *tls.Config) *tls.Config {
	config = config.Clone()
	config.NextProtos = []string{http2.NextProtoTLS, "http/1.1"}
	// Small first records let a page be drawn in parts. A tile is of no use until it is whole.
	config.DynamicRecordSizingDisabled = true
	return config
}

// plainHTTP matches a request's first five bytes.
var plainHTTP = regexp.MustCompile(`^(GET /|HEAD |POST |PUT /|OPTIO)$`)

// handshake starts TLS, within the header timeout, and reports whether that worked.
func (c *conn) handshake() bool {
	_ = c.socket.SetDeadline(time.Now().Add(c.server.Limits.HeaderTimeout))
	c.becomeIdle(newGrace)
	secured := tls.Server(&c.socket, c.server.TLS)
	// Another goroutine does it, since it needs a large stack, which would otherwise stay with an idle connection.
	done := make(chan error)
	go func() {
		defer func() {
			if fault := recover(); fault != nil {
				c.server.logPanic(fault)
				done <- errors.New("a panic")
			}
		}()
		done <- secured.Handshake()
	}()
	if err := <-done; err != nil {
		if record, ok := errors.AsType[tls.RecordHeaderError](err); ok && record.Conn != nil && plainHTTP.Match(record.RecordHeader[:]) {
			_, _ = io.WriteString(&c.socket, "HTTP/1.0 400 Bad Request\r\n\r\nClient sent an HTTP request to an HTTPS server.\n")
		}
		c.server.Log.Debug("a TLS handshake failed", "cause", err)
		return false
	}
	_ = c.socket.SetWriteDeadline(time.Time{})
	c.tls, c.transport = secured, secured
	return true
}

// writeEncrypted sends an HTTP/1.1 response, and waits for a client that is slow to take it.
func (c *conn) writeEncrypted(head, body []byte) (err error) {
	defer c.socket.writeThrough()
	var deadline time.Time
	for err == nil && len(head)+len(body) > 0 {
		b := c.newBatch()
		b.add(head)
		n := min(len(body), max(b.room, 0))
		b.add(body[:n])
		head, body = nil, body[n:]
		if rest := b.send(); rest != nil {
			if deadline.IsZero() {
				deadline = time.Now().Add(c.socket.writeTimeout)
			}
			c.server.backlog.add(len(rest))
			err = c.socket.writeBefore(deadline, rest, nil)
			c.server.backlog.add(-len(rest))
		}
	}
	return err
}

// tlsState is not inlined, since its result would then take room on every connection's stack.
//
//go:noinline
func (c *conn) tlsState() *tls.ConnectionState {
	state := c.tls.ConnectionState()
	return &state
}

// tlsHandoff is a handoff from which net/http learns that its requests came over TLS.
type tlsHandoff struct{ *handoff }

func (h tlsHandoff) ConnectionState() tls.ConnectionState { return *h.owner.tlsState() }

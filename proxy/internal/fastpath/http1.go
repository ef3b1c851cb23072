package fastpath

import (
	"bytes"
	"errors"
	"io"
	"time"

	"golang.org/x/net/http2"
)

// loop serves requests until the connection ends or net/http takes it over.
func (c *conn) loop() {
	c.socket.attach()
	if c.server.TLS != nil && !c.handshake() {
		c.close()
		return
	}
	c.freeSpace()                // which gives it a buffer
	c.startHeadTimer(time.Now()) // a new connection has the header timeout, not the idle one
	if c.tls != nil && c.tlsState().NegotiatedProtocol == http2.NextProtoTLS {
		c.serveHTTP2()
		return
	}
	for {
		// Answer the hits that are in the buffer, and then those that arrive, until a request is not a hit.
		clientClosed := false
		if needsMore := c.answerHits(); needsMore {
			clientClosed = errors.Is(c.receive(c.answerHits), io.EOF)
		}
		if c.next == unframed && c.beginsCleartextHTTP2() {
			c.serveHTTP2()
			return
		}
		cutShort := clientClosed && c.hasBegun()
		if cutShort || c.next == unframed {
			c.handOffConnection()
			return
		}
		var goesOn bool
		switch c.next {
		case deferred:
			goesOn = c.answerDeferred()
		case framed:
			goesOn = c.handOffRequest(nil)
		}
		if c.takenOver {
			return
		}
		if !goesOn {
			c.close()
			return
		}
		c.used, c.timingHead, c.idleRenewal = true, false, time.Time{}
	}
}

// answerHits answers the hits that have been received. It reports true
// if it needs more bytes, and false at a request that is no hit or at the connection's end.
func (c *conn) answerHits() (needsMore bool) {
	c.grace.Store(0)
	now := time.Now()
	c.next = incomplete
	for len(c.unread) > 0 {
		answered, err := c.tryHit(now)
		if c.next == incomplete {
			c.startHeadTimer(now)
			return true
		}
		if !answered || err != nil {
			return false
		}
		c.used, c.timingHead = true, false
		if c.socket.waited() {
			now = time.Now()
		}
	}
	if !c.timingHead && now.After(c.idleRenewal) {
		timeout := c.server.Limits.IdleTimeout
		_ = c.socket.SetReadDeadline(now.Add(timeout + timeout/16))
		c.idleRenewal = now.Add(timeout / 16)
	}
	if c.timingHead {
		c.becomeIdle(newGrace)
	} else {
		c.becomeIdle(usedGrace)
	}
	return true
}

// beginsCleartextHTTP2 looks for the first line of the preface, which is made to fail as an HTTP/1.1 request.
func (c *conn) beginsCleartextHTTP2() bool {
	return c.tls == nil && !c.used && bytes.HasPrefix(c.unread, []byte("PRI * HTTP/2.0\r\n"))
}

// hasBegun reports whether net/http would start on the next request. After the first, it waits for four bytes.
func (c *conn) hasBegun() bool { return len(c.unread) >= 4 || (len(c.unread) > 0 && !c.used) }

// tryHit parses the next request into c.next and c.length, and answers it if it is a hit.
func (c *conn) tryHit(now time.Time) (answered bool, _ error) {
	if !c.hasBegun() {
		c.next = incomplete
		return false, nil
	}
	if c.afterPost {
		strayBytes := 4 - len(bytes.TrimLeft(c.unread[:4], "\r\n")) // as net/http does, skip at most four
		c.unread, c.afterPost = c.unread[strayBytes:], false
	}
	s := scratches.Get().(*scratch)
	defer scratches.Put(s)
	c.next, c.length = c.request.parse(c.unread[:min(len(c.unread), MaxHeadBytes)])
	if c.next == incomplete && len(c.unread) >= MaxHeadBytes {
		c.next = unframed
	}
	isLong := c.next == incomplete && len(c.unread) >= firstBufferSize
	if isLong {
		c.startHeadTimer(now)
	}
	c.trackLongHead(isLong)
	if c.next != plain {
		c.afterPost = c.next == framed && bytes.HasPrefix(c.unread, []byte("POST "))
		return false, nil
	}
	c.request.Arrived, c.request.Unencrypted = now, c.tls == nil
	s.answer.reset()
	// Once keep-alives have ended, net/http answers, and tells the client that the connection will close.
	if !c.server.keepAlivesEnded.Load() {
		answered = c.server.Responder.Respond(&c.request, &s.answer)
		c.request.SameFields = true
	}
	if !answered {
		c.next = framed
		return false, nil
	}
	if s.answer.Later != nil {
		c.next, c.later = deferred, s.answer.Later
		s.answer.reset()
		return false, nil
	}
	return true, c.send(s, now)
}

package fastpath

import (
	"bytes"
	"container/list"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/net/http2"
)

const (
	// At shutdown an idle connection gets a grace period, for a request that is already on its way.
	// A new one gets longer, since clients retry a failed request only on a connection that they have used.
	usedGrace = 50 * time.Millisecond
	newGrace  = time.Second
)

// conn is a client's connection.
type conn struct {
	server *Server
	socket socket
	// transport is what requests are read from: tls, or without that the socket.
	transport net.Conn
	tls       *tls.Conn
	request   Request
	buffer    []byte
	unread    []byte // the part of buffer that has been received and not yet used
	// next and length describe the first request in unread, and later gives its answer if it is deferred.
	next   kind
	length int64
	later  func(context.Context) (Answer, error)
	// grace is usedGrace or newGrace while the loop waits for the first byte of a request, else 0.
	grace atomic.Int64
	// afterPost allows the stray line end that old clients send after a POST's body.
	afterPost bool
	// used says that a request has been answered.
	used bool
	// takenOver says that the connection now belongs to sendLive.
	takenOver bool
	// timingHead says that the read deadline is the header timeout's.
	timingHead bool
	// idleRenewal is when to move the idle deadline again. Setting a deadline costs more than
	// parsing a request, so it is set a sixteenth too late, and moved only once that has passed.
	idleRenewal time.Time
	// longHeads is the server's list for this protocol, and longHead the connection's place in it, if it has one.
	longHeads *longHeads
	longHead  *list.Element
	// http2 is set once the connection speaks that. The server's lock guards it.
	http2 *http2Conn
}

func (c *conn) close() {
	c.endLongHead()
	if c.socket.broken { // so TLS's closing alert could not be sent either
		c.socket.Close()
	} else {
		c.transport.Close()
	}
	if c.http2 != nil {
		c.server.Budget.Account(-http2Bytes)
	}
	c.server.Budget.Account(-connectionBytes)
	c.server.open.Add(-1)
}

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
		ended := c.answerHits() && errors.Is(c.receive(c.answerHits), io.EOF)
		if c.next == unframed && c.beginsCleartextHTTP2() {
			c.serveHTTP2()
			return
		}
		cutShort := ended && c.hasBegun()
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
func (c *conn) answerHits() bool {
	c.grace.Store(0)
	now := time.Now()
	for c.next = incomplete; len(c.unread) > 0; c.used, c.timingHead = true, false {
		answered, err := c.tryHit(now)
		if c.next == incomplete {
			c.startHeadTimer(now)
			return true
		}
		if !answered || err != nil {
			return false
		}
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

func (c *conn) becomeIdle(grace time.Duration) {
	c.grace.Store(int64(grace))
	// Either Shutdown sees the grace and moves the deadline, or we see draining.
	if c.server.draining.Load() {
		c.wakeIfIdle()
	}
}

func (c *conn) startHeadTimer(now time.Time) {
	if !c.timingHead {
		_ = c.socket.SetReadDeadline(now.Add(c.server.Limits.HeaderTimeout))
		c.timingHead, c.idleRenewal = true, time.Time{}
	}
}

// beginsCleartextHTTP2 looks for the first line of the preface, which is made to fail as an HTTP/1.1 request.
func (c *conn) beginsCleartextHTTP2() bool {
	return c.tls == nil && !c.used && bytes.HasPrefix(c.unread, []byte("PRI * HTTP/2.0\r\n"))
}

// hasBegun reports whether net/http would start on the next request. After the first, it waits for four bytes.
func (c *conn) hasBegun() bool { return len(c.unread) >= 4 || len(c.unread) > 0 && !c.used }

// tryHit parses the next request into c.next and c.length, and answers it if it is a hit.
func (c *conn) tryHit(now time.Time) (answered bool, _ error) {
	if !c.hasBegun() {
		c.next = incomplete
		return false, nil
	}
	if c.afterPost {
		c.unread, c.afterPost = c.unread[4-len(bytes.TrimLeft(c.unread[:4], "\r\n")):], false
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

// drain ends the connection once it has answered the requests that it has begun. It needs the server's lock.
func (c *conn) drain() {
	if c.http2 != nil {
		c.http2.do(c.http2.goAway)
	} else {
		c.wakeIfIdle()
	}
}

// wakeIfIdle makes an idle connection's read end after its grace period.
func (c *conn) wakeIfIdle() {
	if grace := c.grace.Load(); grace != 0 {
		_ = c.socket.SetReadDeadline(time.Now().Add(time.Duration(grace)))
	}
}

package fastpath

import (
	"container/list"
	"context"
	"crypto/tls"
	"net"
	"sync/atomic"
	"time"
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

// startHeadTimer starts the header timeout, unless it is running.
func (c *conn) startHeadTimer(now time.Time) {
	if !c.timingHead {
		_ = c.socket.SetReadDeadline(now.Add(c.server.Limits.HeaderTimeout))
		c.timingHead, c.idleRenewal = true, time.Time{}
	}
}

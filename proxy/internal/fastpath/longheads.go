package fastpath

import (
	"container/list"
	"sync"
)

// maxLongHeads bounds the memory of requests whose head (request line and headers) outgrows the first buffer and never ends.
// HTTP/2 has a lower limit, since it keeps a head four times over: as a TLS record, in our buffer, in the framer's and decoded.
const maxLongHeads, maxLongHTTP2Heads = 2048, 512

// longHeads lists the connections that are part-way through a long head, oldest first. Past
// the limit the oldest is cut off, and not the newest, so an honest client still gets through.
type longHeads struct {
	limit   int
	mu      sync.Mutex
	waiting list.List
}

// trackLongHead is called after each attempt to parse a head, and lists or unlists the connection.
// The head's timer must have been started, or that could later replace the deadline that cuts the connection off.
func (c *conn) trackLongHead(inLongHead bool) {
	if !inLongHead {
		c.endLongHead()
		return
	}
	if c.longHead != nil {
		return
	}
	heads := c.longHeads
	heads.mu.Lock()
	defer heads.mu.Unlock()
	c.longHead = heads.waiting.PushBack(c)
	if heads.waiting.Len() > heads.limit {
		oldest := heads.waiting.Remove(heads.waiting.Front()).(*conn)
		oldest.socket.interrupt()
	}
}

func (c *conn) endLongHead() {
	if c.longHead == nil {
		return
	}
	heads := c.longHeads
	heads.mu.Lock()
	defer heads.mu.Unlock()
	heads.waiting.Remove(c.longHead) // does nothing if it was cut off
	c.longHead = nil
}

package fastpath

import (
	"slices"
	"sync"
)

const firstBufferSize = 2 << 10

// An HTTP/2 connection has one of these only while it has bytes to handle, since a stream of changes keeps it open for hours.
var firstBuffers = sync.Pool{New: func() any { return new([firstBufferSize]byte) }}

// receive adds what arrives to c.unread and calls use, until that reports false or a read fails.
// It returns the read's error, which is io.EOF if the client has closed its side.
func (c *conn) receive(use func() (goOn bool)) (failure error) {
	readable := func() (done bool) {
		for {
			n, err := c.fill()
			if n > 0 && !use() {
				return true
			}
			if err != nil {
				done = err != errDrained //nolint:errorlint // nothing wraps it, and this runs for every hit
				if done {
					failure = err
				}
				if isHTTP2 := c.request.Shared; isHTTP2 && len(c.unread) == 0 && len(c.buffer) == firstBufferSize {
					firstBuffers.Put((*[firstBufferSize]byte)(c.buffer))
					c.buffer, c.unread = nil, nil
				}
				return done
			}
		}
	}
	if !c.socket.canPoll() {
		readable()
	} else if err := c.socket.poll(readable); err != nil {
		return err
	}
	return failure
}

// fill reads all that has arrived and fits, which over TLS may be many records.
func (c *conn) fill() (added int, err error) {
	free := c.freeSpace()
	// Unless the socket is polling, a second read could wait.
	for err == nil && added < len(free) && (added == 0 || c.socket.polling) {
		var n int
		n, err = c.transport.Read(free[added:])
		added += n
	}
	c.unread = c.unread[:len(c.unread)+added]
	return added, err
}

// freeSpace moves the unread bytes to the front of the buffer, and returns the space after them.
func (c *conn) freeSpace() []byte {
	if c.buffer == nil {
		c.buffer = firstBuffers.Get().(*[firstBufferSize]byte)[:]
	}
	c.unread = c.buffer[:copy(c.buffer, c.unread)]
	if len(c.unread) == len(c.buffer) {
		c.buffer = slices.Grow(c.buffer, len(c.buffer))[:2*len(c.buffer)]
		c.unread = c.buffer[:len(c.unread)]
	}
	return c.buffer[len(c.unread):]
}

package fastpath

import (
	"errors"
	"io"
	"slices"
)

const firstBufferSize = 2 << 10

// receive adds what arrives to c.unread and calls use, until that reports false or a read fails.
// It reports whether the client has closed its side.
func (c *conn) receive(use func() (goOn bool)) (ended bool) {
	readable := func() (done bool) {
		for {
			n, err := c.fill()
			if n > 0 && !use() {
				return true
			}
			if err != nil {
				done = err != errDrained //nolint:errorlint // nothing wraps it, and this runs for every hit
				ended = done && errors.Is(err, io.EOF)
				return done
			}
		}
	}
	if !c.socket.poll(readable) {
		readable()
	}
	return ended
}

// fill reads all that has arrived and fits, which over TLS may be many records.
func (c *conn) fill() (added int, err error) {
	for free := c.freeSpace(); err == nil && added < len(free) && (added == 0 || c.socket.polling); {
		var n int
		n, err = c.transport.Read(free[added:])
		added += n
	}
	c.unread = c.unread[:len(c.unread)+added]
	return added, err
}

// freeSpace moves the unread bytes to the front of the buffer, and returns the space after them.
func (c *conn) freeSpace() []byte {
	c.unread = c.buffer[:copy(c.buffer, c.unread)]
	if len(c.unread) == len(c.buffer) {
		c.buffer = slices.Grow(c.buffer, len(c.buffer))[:2*len(c.buffer)]
		c.unread = c.buffer[:len(c.unread)]
	}
	return c.buffer[len(c.unread):]
}

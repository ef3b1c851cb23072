package fastpath

import (
	"bytes"
	"sync"
)

const (
	// recordSize is the most that a TLS record holds.
	recordSize = 16 << 10
	// batchSize is about the most that one system call sends. With TLS's own bytes, it is one of the kernel's 64 KiB packets.
	batchSize = 63 << 10
)

// A batch gathers bytes for one system call, with small pieces sharing a TLS record.
// Batches are pooled, so that a connection holds none while it waits.
type batch struct {
	conn *conn
	// room is how many more bytes the batch should take.
	room int
	// record is what has yet to be encrypted. output is lent to the socket, which gathers the finished bytes in it.
	record, output []byte
}

var batches = sync.Pool{New: func() any { return &batch{record: make([]byte, 0, recordSize)} }}

func (c *conn) newBatch() *batch {
	b := batches.Get().(*batch)
	b.conn, b.room = c, batchSize
	if c.server.backlog.isHigh() { // what a slow client does not take has to be kept
		b.room = recordSize
	}
	c.socket.gather(b.output)
	return b
}

func (b *batch) add(p []byte) {
	b.room -= len(p)
	if b.conn.tls == nil {
		_, _ = b.conn.socket.Write(p)
		return
	}
	// A large piece is encrypted from where it is. That cuts the record before it short, but saves a copy.
	isLarge := len(p) >= recordSize/2
	if isLarge || len(b.record)+len(p) > recordSize {
		b.endRecord()
	}
	if isLarge {
		b.encrypt(p)
	} else {
		b.record = append(b.record, p...)
	}
}

func (b *batch) encrypt(p []byte) {
	if _, err := b.conn.tls.Write(p); err != nil { // TLS has sent a fatal alert
		b.conn.socket.interrupt()
	}
}

func (b *batch) endRecord() {
	if len(b.record) > 0 {
		b.encrypt(b.record)
		b.record = b.record[:0]
	}
}

// send ends the batch without waiting, and returns a copy of what the socket had no room for.
func (b *batch) send() (rest []byte) {
	b.endRecord()
	b.output = b.conn.socket.takeGathered()
	if sent := b.conn.socket.tryWrite(b.output); sent < len(b.output) {
		rest = bytes.Clone(b.output[sent:])
	}
	b.conn = nil
	batches.Put(b)
	return rest
}

package fastpath

import (
	"errors"
	"io"
	"net"
	"time"
)

// portableWire reads and writes any connection without allocating.
type portableWire struct {
	socket       net.Conn
	writeTimeout time.Duration
	parts        [2][]byte
	vector       net.Buffers
	wrote        bool
}

func (w *portableWire) attach(socket net.Conn, writeTimeout time.Duration) {
	w.socket, w.writeTimeout = socket, writeTimeout
}

// pump feeds c until it wants no more or a read fails, and reports whether the stream has ended.
func (w *portableWire) pump(c *conn) (ended bool) {
	for {
		if n, err := w.socket.Read(c.room()); err != nil || !c.answerHits(n) {
			return errors.Is(err, io.EOF)
		}
	}
}

// write sends a response with one writev, and waits for a client that is slow to take it.
func (w *portableWire) write(head, body []byte) error {
	_ = w.socket.SetWriteDeadline(time.Now().Add(w.writeTimeout))
	w.parts, w.wrote = [2][]byte{head, body}, true
	w.vector = w.parts[:]
	_, err := w.vector.WriteTo(w.socket)
	_ = w.socket.SetWriteDeadline(time.Time{}) // or net/http would inherit it
	return err
}

// waited reports whether a write since the last call may have taken time.
func (w *portableWire) waited() bool {
	wrote := w.wrote
	w.wrote = false
	return wrote
}

package fastpath

import (
	"errors"
	"io"
	"net"
	"time"
)

// portableIO reads and writes any connection without allocating.
type portableIO struct {
	socket       net.Conn
	writeTimeout time.Duration
	parts        [2][]byte
	vector       net.Buffers
	wrote        bool
}

func (w *portableIO) attach(socket net.Conn, writeTimeout time.Duration) {
	w.socket, w.writeTimeout = socket, writeTimeout
}

// readRequests passes what it reads to c.answerHits, until that reports false or a read fails.
// It reports whether the client has closed its side.
func (w *portableIO) readRequests(c *conn) (ended bool) {
	for {
		if n, err := w.socket.Read(c.freeSpace()); err != nil || !c.answerHits(n) {
			return errors.Is(err, io.EOF)
		}
	}
}

// write sends a response with one writev, and waits for a client that is slow to take it.
func (w *portableIO) write(head, body []byte) error {
	_ = w.socket.SetWriteDeadline(time.Now().Add(w.writeTimeout))
	w.parts, w.wrote = [2][]byte{head, body}, true
	w.vector = w.parts[:]
	_, err := w.vector.WriteTo(w.socket)
	w.parts = [2][]byte{}                      // or a failed write would keep the body in memory
	_ = w.socket.SetWriteDeadline(time.Time{}) // or net/http would inherit it
	return err
}

// waited reports whether a write since the last call may have taken time.
func (w *portableIO) waited() bool {
	wrote := w.wrote
	w.wrote = false
	return wrote
}

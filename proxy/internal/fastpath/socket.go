package fastpath

import (
	"errors"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
)

// errDrained ends a read that would have to wait. It is temporary, so crypto/tls keeps a partial record and goes on later.
var errDrained error = &net.OpError{Op: "read", Err: os.NewSyscallError("recvmsg", syscall.EAGAIN)}

// socket is a client's TCP connection, below any TLS.
type socket struct {
	net.Conn
	directIO
	writeTimeout time.Duration
	// polling is set inside poll, where Read gives errDrained rather than wait.
	polling bool
	// wrote and broken say that writeBefore has run, and that it has failed.
	wrote, broken bool
	parts         [2][]byte
	vector        net.Buffers

	// mu guards the rest, because crypto/tls also writes from within a read, to answer a key update.
	mu sync.Mutex
	// While gathering, Write only appends to gathered, so that many TLS records leave in one system call.
	gathering bool
	inBatch   bool
	gathered  []byte
}

// maxStray bounds what is gathered between batches, which is replies to key updates.
const maxStray = 4 << 10

func (s *socket) Write(p []byte) (int, error) {
	s.mu.Lock()
	if !s.gathering {
		s.mu.Unlock()
		return s.Conn.Write(p)
	}
	defer s.mu.Unlock()
	if !s.inBatch && len(s.gathered) > maxStray {
		s.interrupt()
		return 0, errors.New("the client updates its TLS keys over and over")
	}
	s.gathered = append(s.gathered, p...)
	return len(p), nil
}

// gather makes Write append to buffer, after anything that is gathered already.
func (s *socket) gather(buffer []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.gathering, s.inBatch, s.gathered = true, true, append(buffer[:0], s.gathered...)
}

// takeGathered returns what has been written since gather. Later writes are kept for the next gather, until writeThrough.
func (s *socket) takeGathered() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	gathered := s.gathered
	s.inBatch, s.gathered = false, nil
	return gathered
}

func (s *socket) writeThrough() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.gathering = false
}

// writeBefore sends two parts with one writev, and waits for a client that is slow to take them.
func (s *socket) writeBefore(deadline time.Time, first, second []byte) error {
	_ = s.SetWriteDeadline(deadline)
	s.parts = [2][]byte{first, second}
	s.vector = s.parts[:]
	_, err := s.vector.WriteTo(s.Conn)
	s.parts = [2][]byte{}               // or a failed write would keep the body in memory
	_ = s.SetWriteDeadline(time.Time{}) // or net/http would inherit it
	s.wrote, s.broken = true, err != nil
	return err
}

// waited reports whether a write since the last call may have taken time.
func (s *socket) waited() bool {
	wrote := s.wrote
	s.wrote = false
	return wrote
}

func (s *socket) CloseWrite() error {
	return closeWrite(s.Conn)
}

// closeWrite ends our side of a connection, if it is of a kind that can.
func closeWrite(c net.Conn) error {
	if closer, ok := c.(interface{ CloseWrite() error }); ok {
		return closer.CloseWrite()
	}
	return nil
}

// interrupt ends the read that is waiting, and any later one.
func (s *socket) interrupt() { _ = s.SetReadDeadline(time.Unix(1, 0)) }

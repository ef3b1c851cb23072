//go:build amd64 || arm64

package fastpath

import (
	"io"
	"net"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// directIO answers a hit with two system calls, one in and one out. net.Conn would add a
// third, the read that finds nothing and so leads to the wait. The socket never blocks,
// so the calls also skip the scheduler's bookkeeping.
type directIO struct {
	raw syscall.RawConn // nil where the socket or the kernel cannot do this
	// fd is valid only while polling, which keeps the socket from being closed meanwhile.
	fd uintptr
	// drained says that the last read left nothing waiting.
	drained bool
	// sendUnsent is tryWrite's callback, made once so that a write allocates nothing.
	sendUnsent func(fd uintptr) bool
	unsent     []byte
}

func (s *socket) attach() {
	tcp, ok := s.Conn.(*net.TCPConn)
	if !ok {
		return
	}
	if raw, err := tcp.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			if unix.SetsockoptInt(int(fd), unix.SOL_TCP, unix.TCP_INQ, 1) == nil {
				s.raw, s.sendUnsent = raw, s.sendOnce
			}
		})
	}
}

// poll calls readable at once and then whenever bytes arrive, until it reports true, or the read deadline passes.
// It stays inside a single raw.Read, because each new one forgets that the socket became
// readable: a request that arrived between our answer and that call would wait for ever.
//
// Close waits for poll to return, so it must not be called from readable, or under a lock that readable takes.
func (s *socket) poll(readable func() (done bool)) error {
	defer func() { s.polling = false }()
	return s.raw.Read(func(fd uintptr) bool {
		s.fd, s.polling, s.drained = fd, true, false
		return readable()
	})
}

// canPoll reports whether poll and await may be called.
func (s *socket) canPoll() bool { return s.raw != nil }

// await waits until a read would not, and uses very little stack.
func (s *socket) await() {
	_ = s.raw.Read(func(fd uintptr) bool {
		var first byte
		_, _, errno := syscall.RawSyscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&first)), 1, unix.MSG_PEEK, 0, 0)
		return errno != unix.EAGAIN
	})
}

func (s *socket) Read(p []byte) (int, error) {
	if !s.polling {
		return s.Conn.Read(p)
	}
	for !s.drained {
		n, more, errno := receive(s.fd, p)
		switch {
		case errno == unix.EINTR:
		case errno == unix.EAGAIN:
			s.drained = true
		case errno != 0:
			return 0, errno
		case n == 0:
			return 0, io.EOF
		default:
			s.drained = !more
			return n, nil
		}
	}
	return 0, errDrained
}

// receive reads, and learns from TCP_INQ whether more bytes or the stream's end are waiting.
func receive(fd uintptr, p []byte) (n int, more bool, _ syscall.Errno) {
	control := struct {
		unix.Cmsghdr
		waiting int32
	}{waiting: 1}
	part := unix.Iovec{Base: unsafe.SliceData(p), Len: uint64(len(p))}
	message := unix.Msghdr{Iov: &part, Iovlen: 1, Control: (*byte)(unsafe.Pointer(&control)), Controllen: uint64(unsafe.Sizeof(control))}
	read, _, errno := syscall.RawSyscall(unix.SYS_RECVMSG, fd, uintptr(unsafe.Pointer(&message)), 0)
	return int(read), control.waiting != 0, errno
}

// tryWrite sends what the socket takes without waiting. Any error is left for the write that follows to meet.
func (s *socket) tryWrite(p []byte) (sent int) {
	if s.raw == nil {
		return 0
	}
	s.unsent = p
	_ = s.raw.Write(s.sendUnsent)
	sent, s.unsent = len(p)-len(s.unsent), nil
	return sent
}

func (s *socket) sendOnce(fd uintptr) (done bool) {
	n, _, errno := syscall.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(unsafe.SliceData(s.unsent))), uintptr(len(s.unsent)), unix.MSG_NOSIGNAL, 0, 0)
	if errno == 0 {
		s.unsent = s.unsent[n:]
	}
	return true
}

// isDelivering reports whether the kernel has bytes that the client has not acknowledged.
func (s *socket) isDelivering() bool {
	var queued uint32
	if s.raw != nil {
		_ = s.raw.Control(func(fd uintptr) { queued, _ = unix.IoctlGetUint32(int(fd), unix.SIOCOUTQ) })
	}
	return queued > 0
}

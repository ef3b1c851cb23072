//go:build amd64 || arm64

package fastpath

import (
	"net"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// socketIO answers a hit with two system calls, one in and one out. net.Conn would add a
// third, the read that finds nothing and so leads to the wait. The socket never blocks,
// so the calls also skip the scheduler's bookkeeping.
type socketIO struct {
	portableIO
	raw syscall.RawConn // nil where the socket or the kernel cannot do this
	// fd is set only inside raw.Read, which keeps the socket from being closed meanwhile.
	fd     uintptr
	inRead bool
}

func (w *socketIO) attach(socket net.Conn, writeTimeout time.Duration) {
	w.portableIO.attach(socket, writeTimeout)
	tcp, ok := socket.(*net.TCPConn)
	if !ok {
		return
	}
	if raw, err := tcp.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			if unix.SetsockoptInt(int(fd), unix.SOL_TCP, unix.TCP_INQ, 1) == nil {
				w.raw = raw
			}
		})
	}
}

// readRequests stays inside a single raw.Read, because each new one forgets that the socket became
// readable: a request that arrived between our answer and that call would wait for ever.
func (w *socketIO) readRequests(c *conn) (ended bool) {
	if w.raw == nil {
		return w.portableIO.readRequests(c)
	}
	_ = w.raw.Read(func(fd uintptr) (done bool) {
		w.fd, w.inRead = fd, true
		for {
			n, more, errno := receive(fd, c.freeSpace())
			switch {
			case errno == unix.EAGAIN:
				return false
			case errno == unix.EINTR:
			case errno != 0 || n == 0 || !c.answerHits(n):
				ended = errno == 0 && n == 0
				return true
			case !more:
				return false
			}
		}
	})
	w.inRead = false
	return ended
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

func (w *socketIO) write(head, body []byte) error {
	if w.inRead {
		parts := [2]unix.Iovec{{Base: unsafe.SliceData(head), Len: uint64(len(head))}, {Base: unsafe.SliceData(body), Len: uint64(len(body))}}
		message := unix.Msghdr{Iov: &parts[0], Iovlen: 2}
		sent, _, errno := syscall.RawSyscall(unix.SYS_SENDMSG, w.fd, uintptr(unsafe.Pointer(&message)), unix.MSG_NOSIGNAL)
		if errno == 0 {
			ofHead := min(int(sent), len(head))
			if head, body = head[ofHead:], body[int(sent)-ofHead:]; len(head)+len(body) == 0 {
				return nil
			}
		}
	}
	return w.portableIO.write(head, body) // which waits for room, or meets the same error
}

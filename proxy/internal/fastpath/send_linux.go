//go:build amd64 || arm64

package fastpath

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"foretile/internal/splice"
)

// tryAnswer sends what the socket takes without waiting. Any error is left for the write that follows to meet.
func (s *socket) tryAnswer(head, body []byte, pipe *splice.Pipe) (sent int) {
	if !s.polling {
		return 0
	}
	if pipe == nil {
		return s.tryParts(head, body)
	}
	// The head goes in a packet of its own. Held back with MSG_MORE, it often made BBR set a pacing timer, which cost more than the copy.
	if sent = s.tryParts(head, nil); sent < len(head) {
		return sent
	}
	return sent + pipe.Send(s.fd)
}

func (s *socket) tryParts(head, body []byte) (sent int) {
	parts := [2]unix.Iovec{{Base: unsafe.SliceData(head), Len: uint64(len(head))}, {Base: unsafe.SliceData(body), Len: uint64(len(body))}}
	message := unix.Msghdr{Iov: &parts[0], Iovlen: 2}
	n, _, errno := syscall.RawSyscall(unix.SYS_SENDMSG, s.fd, uintptr(unsafe.Pointer(&message)), unix.MSG_NOSIGNAL)
	if errno != 0 {
		return 0
	}
	return int(n)
}

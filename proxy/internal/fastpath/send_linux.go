//go:build amd64 || arm64

package fastpath

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// tryAnswer sends what the socket takes without waiting. Any error is left for the write that follows to meet.
func (s *socket) tryAnswer(head, body []byte) (sent int) {
	if !s.polling {
		return 0
	}
	parts := [2]unix.Iovec{{Base: unsafe.SliceData(head), Len: uint64(len(head))}, {Base: unsafe.SliceData(body), Len: uint64(len(body))}}
	message := unix.Msghdr{Iov: &parts[0], Iovlen: 2}
	n, _, errno := syscall.RawSyscall(unix.SYS_SENDMSG, s.fd, uintptr(unsafe.Pointer(&message)), unix.MSG_NOSIGNAL)
	if errno != 0 {
		return 0
	}
	return int(n)
}

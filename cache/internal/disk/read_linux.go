package disk

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxCachedRead keeps a raw system call, which the scheduler cannot interrupt, short.
const maxCachedRead = 1 << 20

// readCached reads as much as the page cache holds, and never waits for the device.
func readCached(s *segment, buf []byte, offset int64) (n int, supported bool) {
	s.closing.RLock()
	defer s.closing.RUnlock()
	if s.closed {
		return 0, true
	}
	vector := unix.Iovec{Base: &buf[0]}
	vector.SetLen(min(len(buf), maxCachedRead))
	got, _, errno := unix.RawSyscall6(unix.SYS_PREADV2, s.fd, uintptr(unsafe.Pointer(&vector)), 1, uintptr(offset), 0, unix.RWF_NOWAIT)
	if errno != 0 {
		return 0, errno != unix.EOPNOTSUPP && errno != unix.ENOSYS && errno != unix.EPERM
	}
	return int(got), true
}

func stampOf(s *segment) fileStamp {
	s.closing.RLock()
	defer s.closing.RUnlock()
	var info unix.Stat_t
	if s.closed || unix.Fstat(int(s.fd), &info) != nil {
		return fileStamp{}
	}
	return fileStamp{changed: info.Ctim.Nano(), size: info.Size}
}

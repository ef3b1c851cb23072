//go:build amd64 || arm64

package splice

import (
	"errors"
	"io"
	"os"
	"runtime"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// heapPage is the unit in which Go allocates large objects.
const heapPage = 8 << 10

var pageSize = os.Getpagesize()

// isSupported needs each large object to have pages of its own, and the right to unmap them, which locked memory does not give.
func isSupported() bool {
	return pageSize <= heapPage && unix.Madvise(make([]byte, 2*MinBody), unix.MADV_DONTNEED) == nil
}

// mayCallCachestat is false under a filter of systemd's, unless the unit says otherwise. Its usual list, @system-service,
// may lack the call, and by default it kills the process. The default filters of containers give an error instead.
func mayCallCachestat() bool {
	if os.Getenv("INVOCATION_ID") == "" || os.Getenv("FORETILE_CACHESTAT") == "1" {
		return true
	}
	mode, err := unix.PrctlRetInt(unix.PR_GET_SECCOMP, 0, 0, 0, 0)
	return err == nil && mode == unix.SECCOMP_MODE_DISABLED
}

// ends are a pipe's descriptors. null is the null device, which takes unwanted pages without copying them.
type ends struct{ in, out, null int }

func (p *Pipe) open() bool {
	var fds [2]int
	if unix.Pipe2(fds[:], unix.O_NONBLOCK|unix.O_CLOEXEC) != nil {
		return false
	}
	p.out, p.in = fds[0], fds[1]
	p.null, _ = unix.Open(os.DevNull, unix.O_WRONLY|unix.O_CLOEXEC, 0) // without it, a pipe that is not empty is closed
	if _, err := unix.FcntlInt(uintptr(p.in), unix.F_SETPIPE_SZ, pipeBytes); err != nil {
		p.pool.refuseAll()
		p.close()
		return false
	}
	return true
}

func (p *Pool) refuseAll() {
	p.noMemory.Store(true)
	p.noFiles.Store(true)
}

func (p *Pipe) close() {
	for _, fd := range [...]int{p.in, p.out, p.null} {
		_ = unix.Close(fd) // nothing is lost
	}
}

// Copy returns a copy of a body for FromMemory, or nil. It is on the heap like any other slice, and must not be changed.
//
// Once nothing in the program refers to the copy, and before the heap can reuse its
// addresses, its pages are unmapped. Sockets keep the old pages, and the heap gets new ones.
func (p *Pool) Copy(body []byte) []byte {
	pages := make([]byte, (len(body)+pageSize-1)/pageSize*pageSize)
	if uintptr(unsafe.Pointer(&pages[0]))%uintptr(pageSize) != 0 {
		p.noMemory.Store(true)
		return nil
	}
	unmapWhenUnused(&pages[0], len(pages))
	return pages[:copy(pages, body)]
}

// unmapWhenUnused needs a finalizer: by the time that a cleanup runs, the memory may have been reused.
func unmapWhenUnused(start *byte, size int) {
	runtime.SetFinalizer(start, func(start *byte) {
		if unix.Madvise(unsafe.Slice(start, size), unix.MADV_DONTNEED) != nil {
			unmapWhenUnused(start, size)
		}
	})
}

// FromMemory returns a pipe that holds a body from Copy, or nil.
func (p *Pool) FromMemory(body []byte) *Pipe {
	pipe := p.get()
	if pipe == nil {
		return nil
	}
	part := unix.Iovec{Base: &body[0], Len: uint64(len(body))}
	n, _, errno := syscall.RawSyscall6(unix.SYS_VMSPLICE, uintptr(pipe.in), uintptr(unsafe.Pointer(&part)), 1, unix.SPLICE_F_NONBLOCK, 0, 0)
	if errno == 0 {
		pipe.held = int(n)
	} else if isRefusal(errno) {
		p.noMemory.Store(true)
	}
	return pipe.ifHolding(len(body))
}

// FromFile returns a pipe that holds len(body) bytes of a file, or nil unless the page cache has
// them all. body stays as it is until Fill. The pipe does not need the file to stay open.
func (p *Pool) FromFile(file syscall.RawConn, offset int64, body []byte) *Pipe {
	pipe := p.get()
	if pipe == nil {
		return nil
	}
	pipe.unfilled = body
	if err := file.Control(func(fd uintptr) { pipe.load(fd, offset) }); err != nil {
		pipe.Release()
		return nil
	}
	return pipe.ifHolding(len(body))
}

func (p *Pipe) load(fd uintptr, offset int64) {
	size := len(p.unfilled)
	pages := (int(offset)%pageSize + size + pageSize - 1) / pageSize
	var found unix.Cachestat_t
	err := unix.Cachestat(uint(fd), &unix.CachestatRange{Off: uint64(offset), Len: uint64(size)}, &found, 0)
	if err == nil && found.Cache >= uint64(pages) {
		var n int64
		n, err = unix.Splice(int(fd), &offset, p.in, nil, size, unix.SPLICE_F_NONBLOCK)
		p.held = int(max(n, 0))
	}
	if isRefusal(err) {
		p.pool.noFiles.Store(true)
	}
}

// isRefusal reports an error that an old kernel, a sandbox or a file system would give every time.
func isRefusal(err error) bool {
	return errors.Is(err, errors.ErrUnsupported) || errors.Is(err, os.ErrPermission) || errors.Is(err, unix.EINVAL)
}

func (p *Pipe) ifHolding(size int) *Pipe {
	if p.held != size {
		p.Release()
		return nil
	}
	return p
}

// Send passes on as much as a non-blocking socket takes at once. Any error is left for the write that follows to meet.
func (p *Pipe) Send(socket uintptr) (sent int) {
	n, _, errno := syscall.RawSyscall6(unix.SYS_SPLICE, uintptr(p.out), 0, socket, 0, uintptr(p.held), unix.SPLICE_F_NONBLOCK)
	if errno != 0 {
		if isRefusal(errno) { // or every body would fill a pipe, which could then only be closed
			p.pool.refuseAll()
		}
		return 0
	}
	p.held -= int(n)
	return int(n)
}

func (p *Pipe) discard() { p.Send(uintptr(p.null)) }

func (p *Pipe) read(into []byte) error {
	n, err := unix.Read(p.out, into)
	if err != nil {
		return os.NewSyscallError("read", err)
	}
	p.held -= n
	if p.held > 0 {
		return io.ErrUnexpectedEOF
	}
	return nil
}

// Package splice sends large bodies to a socket without copying them, on Linux. A pipe takes references
// to the pages that hold a body, in memory or in the page cache, and passes them on to the socket.
//
// A socket refers to those pages until its peer has read or acknowledged them, and does not say
// when that is. So they must never change: they come from Copy, or from a file that is only appended to.
package splice

import (
	"runtime"
	"sync"
	"sync/atomic"
)

const (
	// MinBody is the size up to which copying costs no more.
	MinBody = 64 << 10
	// MaxBody leaves a pipe room for a body that starts and ends within a page.
	MaxBody = pipeBytes - 16<<10

	pipeBytes = 512 << 10
	// maxPipes keeps to a quarter of the pages that Linux allows one user's pipes by default.
	maxPipes = 32
)

// Pool has the pipes, each of which is in use for only a few system calls. A nil Pool takes no body.
type Pool struct {
	// noMemory and noFiles are set once the system has refused a call that such bodies need.
	noMemory, noFiles atomic.Bool

	mu          sync.Mutex
	idle        []*Pipe
	open, limit int
}

// A Pipe holds one body. Call Fill or Release without waiting for anything, as pipes are few.
type Pipe struct {
	pool *Pool
	ends
	held int // bytes
	// unfilled is the buffer that stands for a file's bytes. Its last held bytes are the ones in the pipe.
	unfilled []byte
}

// NewPool returns a pool, or nil on a system that cannot splice. Close it when done.
func NewPool() *Pool {
	if !isSupported() {
		return nil
	}
	p := &Pool{limit: min(2*runtime.GOMAXPROCS(0), maxPipes)}
	p.noFiles.Store(!mayCallCachestat())
	return p
}

// TakesMemory reports whether FromMemory may accept a body of a given size.
func (p *Pool) TakesMemory(size int) bool { return p != nil && fits(size) && !p.noMemory.Load() }

// TakesFile reports whether FromFile may accept a body of a given size.
func (p *Pool) TakesFile(size int) bool { return p != nil && fits(size) && !p.noFiles.Load() }

func fits(size int) bool { return size > MinBody && size <= MaxBody }

// get returns nil if all pipes are in use, or no more can be opened.
func (p *Pool) get() *Pipe {
	p.mu.Lock()
	defer p.mu.Unlock()
	if last := len(p.idle) - 1; last >= 0 {
		pipe := p.idle[last]
		p.idle = p.idle[:last]
		return pipe
	}
	if p.open >= p.limit {
		return nil
	}
	pipe := &Pipe{pool: p}
	if !pipe.open() {
		return nil
	}
	p.open++
	return pipe
}

// Close closes the idle pipes, and the others as they are released.
func (p *Pool) Close() {
	if p == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, pipe := range p.idle {
		pipe.close()
	}
	p.open, p.idle, p.limit = p.open-len(p.idle), nil, 0
}

// Fill completes the part of the body that has not been sent, so that it can be used
// as ordinary bytes, and releases the pipe. It never waits. It does nothing to a nil pipe.
func (p *Pipe) Fill() error {
	defer p.Release()
	if p == nil || p.unfilled == nil || p.held == 0 {
		return nil
	}
	return p.read(p.unfilled[len(p.unfilled)-p.held:])
}

// Release drops what the pipe still holds, after which it must not be used. It does nothing to a nil pipe.
func (p *Pipe) Release() {
	if p == nil {
		return
	}
	p.unfilled = nil
	if p.held > 0 {
		p.discard()
	}
	pool := p.pool
	pool.mu.Lock()
	defer pool.mu.Unlock()
	if p.held > 0 || pool.open > pool.limit { // what is left would be sent in front of the next body
		p.close()
		pool.open--
		return
	}
	pool.idle = append(pool.idle, p)
}

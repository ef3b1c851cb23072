package discover

import "sync"

const (
	// Cached documents may take one part in tierParts of the memory tier's size, and of the disk's.
	tierParts = 8
	// A pool has at least minPoolBytes, and on top room for three of its largest entry, up to maxExtraBytes.
	minPoolBytes, maxExtraBytes = 8 << 20, 56 << 20
)

// A Pool is the memory that the document caches of all origins share. An origin may use what the others
// leave. When the pool is full, the origin that uses most gives way, so none is pushed below an even share.
type Pool struct {
	memorySize func() int64

	mu     sync.Mutex // locked before that of any cache
	caches map[*documentCache]struct{}
}

// NewPool takes a function that returns cache.memory.size.
func NewPool(memorySize func() int64) *Pool {
	return &Pool{memorySize: memorySize, caches: map[*documentCache]struct{}{}}
}

func (p *Pool) add(c *documentCache) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.caches[c] = struct{}{}
}

func (p *Pool) remove(c *documentCache) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.caches, c)
}

// trim evicts entries until the caches fit.
func (p *Pool) trim() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for range len(p.caches) { // one eviction brings a cache down to its even share, if need be
		var fullest *documentCache
		var total, most, largestEntry int64
		for c := range p.caches {
			bytes, largest := c.usage()
			total, largestEntry = total+bytes, max(largestEntry, largest)
			if bytes > most {
				fullest, most = c, bytes
			}
		}
		limit := max(p.memorySize()/tierParts, minPoolBytes) + min(3*largestEntry, maxExtraBytes)
		if total <= limit {
			return
		}
		fullest.shrink(max(most-(total-limit), limit/int64(len(p.caches))))
	}
}

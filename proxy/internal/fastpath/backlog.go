package fastpath

import (
	"sync/atomic"

	"foretile/internal/budget"
)

const (
	// Above highBacklog a connection is given only what it can take at once.
	highBacklog = 32 << 20
	// Above maxBacklog an HTTP/2 connection that has more than its share loses its further streams.
	maxBacklog = 64 << 20
)

// backlog counts the bytes that all connections keep for slow clients: answers that are
// not yet sent, HTTP/2 requests that wait for those, and uploads that are not yet read.
type backlog struct {
	bytes  atomic.Int64
	budget *budget.Budget
}

// add takes a negative size too.
func (b *backlog) add(size int) {
	if size != 0 {
		b.bytes.Add(int64(size))
		b.budget.Account(size)
	}
}

func (b *backlog) isHigh() bool { return b.bytes.Load() > highBacklog }
func (b *backlog) isFull() bool { return b.bytes.Load() > maxBacklog }

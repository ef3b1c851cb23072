package fastpath

import (
	"container/list"
	"sync"
	"sync/atomic"

	"foretile/internal/budget"
)

// leastBacklog is the limit with the default memory size, or a smaller one.
const leastBacklog = 64 << 20

// backlog counts the bytes that all connections keep for slow clients.
type backlog struct {
	budget *budget.Budget
	limit  int
	bytes  atomic.Int64

	mu sync.Mutex
	// ofStreams is the part that HTTP/2 streams keep, and holders lists their connections, the longest stalled first.
	// The rest is batches that a socket has not taken: one at most for each connection.
	ofStreams int
	holders   list.List
}

func (b *backlog) init(memory *budget.Budget) {
	b.budget, b.limit = memory, leastBacklog
	if memory != nil {
		b.limit = max(b.limit, int(memory.Stats().Capacity/2)) // which is a quarter of the memory tier
	}
}

// add takes a negative size too.
func (b *backlog) add(size int) {
	if size != 0 {
		b.bytes.Add(int64(size))
		b.budget.Account(size)
	}
}

// isHigh reports a backlog over half its limit. Batches are then small, and an HTTP/2 request whose answer could not be sent waits.
func (b *backlog) isHigh() bool { return b.bytes.Load() > int64(b.limit/2) }

// share is an HTTP/2 connection's part of the backlog. The connection's lock guards it.
type share struct {
	// waiting is the size of requests that have not begun, unsent that of answers, and unread that of uploads.
	waiting, unsent, unread int
	// moved says that the client has got further since the last report.
	moved    bool
	reported int
	place    *list.Element
}

// report brings a connection's share up to date, and says whether the streams now keep too much.
func (b *backlog) report(h *http2Conn) (overLimit bool) {
	s := &h.share
	size, moved := s.waiting+s.unsent+s.unread, s.moved
	change := size - s.reported
	s.reported, s.moved = size, false
	if change == 0 && (size == 0 || !moved) {
		return false
	}
	b.add(change)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.ofStreams += change
	switch {
	case size == 0:
		b.holders.Remove(s.place)
		s.place = nil
	case s.place == nil:
		s.place = b.holders.PushBack(h)
	case moved:
		b.holders.MoveToBack(s.place)
	}
	return b.isOverLimit()
}

// isOverLimit needs the lock. Batches cannot be dropped and may fill the limit by themselves,
// so streams may always keep a quarter of it. Otherwise every stream would then be dropped at once.
func (b *backlog) isOverLimit() bool {
	return b.ofStreams > b.limit/4 && b.bytes.Load() > int64(b.limit)
}

// longestStalled returns nil unless the streams keep too much. It is the longest stalled that
// loses its streams, and not the newest, so that an honest client still gets through.
func (b *backlog) longestStalled() *http2Conn {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.isOverLimit() {
		return nil
	}
	return b.holders.Front().Value.(*http2Conn)
}

package evict

// queue is a doubly linked list of handles, oldest first. It holds no pointers.
type queue struct {
	// links[0] closes the ring, and links[h+1] belongs to handle h.
	links []link
	count int
}

type link struct{ older, newer Handle }

func (q *queue) push(h Handle) {
	at := h + 1
	l := Slot(&q.links, at)
	newest := q.links[0].older
	*l = link{older: newest}
	q.links[newest].newer, q.links[0].older = at, at
	q.count++
}

func (q *queue) remove(h Handle) {
	l := q.links[h+1]
	q.links[l.older].newer, q.links[l.newer].older = l.newer, l.older
	q.count--
}

// renew makes a member the newest.
func (q *queue) renew(h Handle) {
	q.remove(h)
	q.push(h)
}

func (q *queue) oldest() Handle { return q.links[0].newer - 1 }

func (q *queue) pop() Handle {
	h := q.oldest()
	q.remove(h)
	return h
}

func (q *queue) footprint() int64 { return sizeOf(q.links) }

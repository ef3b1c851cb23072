package trace

import (
	"iter"
	"math"
)

// merge yields the requests of several sequences, each of them in time order, as one.
func merge(each []iter.Seq[Request], yield func(Request) bool) {
	type head struct {
		Request
		more bool
		next func() (Request, bool)
	}
	heads := make([]head, len(each))
	for i, requests := range each {
		next, stop := iter.Pull(requests)
		defer stop()
		heads[i].next = next
		heads[i].Request, heads[i].more = next()
	}
	for {
		var first *head
		until := int64(math.MaxInt64) // when the next earliest sequence goes on
		for i := range heads {
			switch h := &heads[i]; {
			case !h.more:
			case first == nil:
				first = h
			case h.Time < first.Time:
				first, until = h, first.Time
			default:
				until = min(until, h.Time)
			}
		}
		if first == nil {
			return
		}
		for ; first.more && first.Time <= until; first.Request, first.more = first.next() {
			if !yield(first.Request) {
				return
			}
		}
	}
}

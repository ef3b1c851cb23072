package pipeline

import (
	"sync/atomic"

	"foretile/internal/bypass"
	"foretile/proxy/internal/urlshape"
)

// shapesListed is how many shapes Uncached returns.
const shapesListed = 20

// bypassCounts counts the requests that passed through, by reason and by the shape of their URLs.
type bypassCounts struct {
	// byReason has every reason from the start, and never changes.
	byReason map[bypass.Reason]*atomic.Uint64
	shapes   urlshape.Table
}

func newBypassCounts() *bypassCounts {
	c := &bypassCounts{byReason: map[bypass.Reason]*atomic.Uint64{}}
	for _, reason := range bypass.All() {
		c.byReason[reason] = new(atomic.Uint64)
	}
	return c
}

func (c *bypassCounts) count(x *exchange) {
	c.shapes.Add(urlshape.Of(x.method, x.mountPath()+x.route.Path, x.route.Query), x.bypass, x.arrived)
	if count := c.byReason[x.bypass]; count != nil {
		count.Add(1)
	}
}

func (c *bypassCounts) snapshot() map[string]uint64 {
	counts := map[string]uint64{}
	for reason, count := range c.byReason {
		counts[string(reason)] = count.Load()
	}
	return counts
}

// Uncached returns the commonest shapes of the URLs that have passed through.
func (p *Pipeline) Uncached() []urlshape.Row { return p.counters.bypasses.shapes.Top(shapesListed) }

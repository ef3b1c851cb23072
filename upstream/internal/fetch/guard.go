package fetch

import (
	"context"
	"errors"
	"time"

	"foretile/tile"
)

// maxProbeInterval bounds how long an origin that hung can be back without our noticing.
const maxProbeInterval = 4 * time.Second

// A Guard runs the fetches of one source, whatever kind of origin it has. It queues the fetches at
// their host, bounds their time, counts them, and holds back those that would most likely fail.
type Guard struct {
	client    *Client
	host      *host
	layer     string
	testFetch func(context.Context, tile.Coord) error
}

// NewGuard returns a guard. Those with one host share its queue. testFetch fetches a tile and drops it, for Recheck.
func (c *Client) NewGuard(host, layer string, testFetch func(context.Context, tile.Coord) error) *Guard {
	h := c.host(host)
	h.queue.addLayer(layer)
	return &Guard{client: c, host: h, layer: layer, testFetch: testFetch}
}

// Host names the origin server, port included.
func (g *Guard) Host() string { return g.host.name }

// Queue names the host's queue. Each named origin has queues of its own.
func (g *Guard) Queue() string { return g.client.name + "/" + g.host.name }

// Load says how busy the host is.
func (g *Guard) Load() Load { return g.host.load() }

// NewTurn returns a turn for one fetch.
func (g *Guard) NewTurn(client uint64, priority Priority) *Turn {
	return &Turn{host: g.host, layer: g.layer, client: client, priority: priority}
}

// HeldBack returns the error with which Do would now refuse an attempt, or nil. It does not allocate.
func (g *Guard) HeldBack(a Attempt) *Error {
	h := g.host
	h.mu.Lock()
	_, refusal, _ := h.judge(g, a, time.Now())
	h.mu.Unlock()
	h.countRefusal(refusal)
	return refusal
}

// Do runs a fetch, unless it is held back.
func (g *Guard) Do(ctx context.Context, a Attempt, fetch func(context.Context) error) *Error {
	return g.do(ctx, &sentFetch{Attempt: a, guard: g}, fetch)
}

func (g *Guard) do(ctx context.Context, f *sentFetch, fetch func(context.Context) error) *Error {
	h := g.host
	untilHang, refusal := h.begin(f)
	if refusal != nil {
		h.countRefusal(refusal)
		return refusal
	}
	ctx, cancel := context.WithTimeout(ctx, g.client.settings.Load().Timeout)
	defer cancel()
	hangs := time.AfterFunc(untilHang, h.reviewHealth)
	err := fetch(ctx)
	hangs.Stop()
	h.fetches.Add(1)
	h.latency.Observe(time.Since(f.started))
	if err == nil {
		h.end(f, nil, 0)
		return nil
	}
	// Any other error is from a program's own origin. Its words are for the log, not for clients.
	failure, ours := errors.AsType[*Error](err)
	if !ours {
		failure = &Error{Reason: OriginError, Message: "the origin could not make the tile"}
		if ctx.Err() != nil {
			failure = Describe(ctx.Err())
		}
	}
	if !failure.Mistake && failure.Reason != NoRoom {
		h.failures.Add(1)
	}
	h.failureLog.Do(func() {
		message := "tile fetch failed"
		if failure.Mistake {
			message += ", probably because of what a client asked for"
		}
		h.log.Warn(message, "layer", g.layer, "tile", f.At, "cause", err)
	})
	if failure.showsOverload() && !f.probe {
		h.queue.slowDown(g.layer, f.started)
	}
	interval := probeInterval
	if failure.Reason == Timeout {
		interval = g.client.hangingProbeInterval()
	}
	h.end(f, failure, interval)
	return failure
}

// hangingProbeInterval keeps probes that all hang to about a quarter of the slots.
func (c *Client) hangingProbeInterval() time.Duration {
	settings := c.settings.Load()
	return min(max(4*settings.Timeout/time.Duration(settings.MaxRequests), probeInterval), maxProbeInterval)
}

package fetch

import (
	"context"
	"errors"
	"time"

	"foretile/tile"
)

// Guard stands between one source and its origin, of whatever kind: it queues the fetches at
// their host, bounds their time, counts them, and holds them back while they keep failing.
type Guard struct {
	client *Client
	host   *host
	layer  string
	// A level has its own breaker because origins answer 500 to a level that they lack.
	levels [32]breaker
}

// NewGuard returns a guard. Those with one host share its queue.
func (c *Client) NewGuard(host, layer string) *Guard {
	return &Guard{client: c, host: c.host(host), layer: layer}
}

// Host names the origin server, port included.
func (g *Guard) Host() string { return g.host.name }

// Load says how busy the host is.
func (g *Guard) Load() Load { return g.host.load() }

// NewTurn returns a turn for one fetch at level z.
func (g *Guard) NewTurn(z uint8, priority Priority) *Turn {
	return &Turn{queue: &g.host.queue, guard: g, z: z, priority: priority}
}

// Wait returns when the origin has room for the fetch. After a nil error the caller must call Release.
func (t *Turn) Wait(ctx context.Context) error {
	if !t.guard.allows(t.z, false) {
		return errBreakerOpen
	}
	err := t.queue.acquire(ctx, t)
	if err != nil && ctx.Err() == nil {
		t.guard.host.rejected.Add(1)
	}
	return err
}

// Release gives back the room that Wait found.
func (t *Turn) Release() { t.queue.release() }

func (g *Guard) allows(z uint8, claim bool) bool {
	now := time.Now()
	if g.level(z).allows(now, claim) && g.host.unreachable.allows(now, claim) {
		return true
	}
	g.host.rejected.Add(1)
	return false
}

func (g *Guard) level(z uint8) *breaker { return &g.levels[int(z)%len(g.levels)] }

// Do runs the fetch of the block that starts at c, unless a breaker is open.
func (g *Guard) Do(ctx context.Context, c tile.Coord, fetch func(context.Context) error) *Error {
	if !g.allows(c.Z, true) {
		return errBreakerOpen
	}
	ctx, cancel := context.WithTimeout(ctx, g.client.settings.Load().Timeout)
	defer cancel()
	started := time.Now()
	err := fetch(ctx)
	g.host.fetches.Add(1)
	g.host.latency.Observe(time.Since(started))
	if err == nil {
		g.host.unreachable.succeed()
		g.level(c.Z).succeed()
		g.host.markWorking()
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
	g.host.failureLog.Do(func() { g.host.log.Warn("tile fetch failed", "layer", g.layer, "tile", c, "cause", err) })
	g.recordFailure(c, failure)
	return failure
}

func (g *Guard) recordFailure(c tile.Coord, failure *Error) {
	g.host.failures.Add(1)
	if failure.Status != 0 {
		g.host.unreachable.succeed()
	}
	if failure.Personal || failure.Reason == TooLarge || failure.Reason == Placeholder {
		return
	}
	tripped, now := g.level(c.Z), time.Now()
	if failure.Reason == Unreachable {
		tripped = &g.host.unreachable
	}
	if tripped.fail(tile.Key{Coord: c}.Hash(), now) {
		g.host.markFailing(now, failure)
	}
}

package upstream

import (
	"context"
	"net/http"
	"net/url"
	"strings"
	"time"

	"foretile/config"
	"foretile/tile"
)

// Endpoint is where the tiles of one set come from.
type Endpoint struct {
	client   *Client
	host     *host
	history  *layerHistory
	hostname string
	header   http.Header
	spec     EndpointSpec
	// A level has its own breaker because origins answer 500 to a level that they lack.
	levels [32]breaker
}

// EndpointSpec describes an Endpoint.
type EndpointSpec struct {
	Layer    string
	Settings *config.Layer
	Format   string // the media type to expect, or empty
	URL      func(tile.Coord) string
}

// NewEndpoint returns an endpoint. All its tiles queue at the host of tile 0/0/0,
// since subdomains and mirrors are usually one server.
func (c *Client) NewEndpoint(spec EndpointSpec) *Endpoint {
	e := &Endpoint{client: c, spec: spec, header: c.plainHeader()}
	var hostPort string
	if sample, err := url.Parse(spec.URL(tile.Coord{})); err == nil {
		hostPort, e.hostname = strings.ToLower(sample.Host), strings.ToLower(sample.Hostname())
	}
	e.host, e.history = c.lookUp(hostPort, spec.Layer)
	for name, value := range spec.Settings.Headers {
		e.header.Set(name, value)
	}
	return e
}

func (c *Client) plainHeader() http.Header {
	// GeoWebCache's REST service answers 406 unless Accept covers XML.
	return http.Header{"User-Agent": {c.userAgent}, "Via": {c.via}, "Accept": {"*/*"}, "Accept-Encoding": {"gzip"}}
}

// Hostname is the origin's host, in lower case and without a port.
func (e *Endpoint) Hostname() string { return e.hostname }

// Host names the origin server, port included. Endpoints with one Host share its queue.
func (e *Endpoint) Host() string { return e.host.name }

// Load says how busy the origin's host is.
func (e *Endpoint) Load() Load { return e.host.load() }

// NewTurn returns a turn for one call to Wait.
func (e *Endpoint) NewTurn(priority Priority) *Turn {
	return &Turn{queue: &e.host.queue, priority: priority}
}

// Wait returns when the origin has room for one Fetch. After a nil error the
// caller must call Release.
func (e *Endpoint) Wait(ctx context.Context, turn *Turn, c tile.Coord) error {
	if !e.allows(c, false) {
		return errBreakerOpen
	}
	err := e.host.queue.acquire(ctx, turn)
	if err != nil && ctx.Err() == nil {
		e.host.rejected.Add(1)
	}
	return err
}

// Release gives back the room that Wait found.
func (e *Endpoint) Release() { e.host.queue.release() }

func (e *Endpoint) allows(c tile.Coord, claim bool) bool {
	now := time.Now()
	if e.level(c).allows(now, claim) && e.host.unreachable.allows(now, claim) {
		return true
	}
	e.host.rejected.Add(1)
	return false
}

func (e *Endpoint) level(c tile.Coord) *breaker { return &e.levels[int(c.Z)%len(e.levels)] }

// Answer is a tile from the origin.
type Answer struct {
	Tile *tile.Tile
	// NotStored is empty if the tile may be kept.
	NotStored Reason
}

// Fetch asks the origin for a tile, revalidating stale if that is not nil. It
// always runs to its end or to the timeout, and its error is an *Error.
func (e *Endpoint) Fetch(c tile.Coord, stale *tile.Tile) (Answer, error) {
	if !e.allows(c, true) {
		return Answer{}, errBreakerOpen
	}
	started := time.Now()
	answer, failure := e.exchange(c, stale, started)
	now := time.Now()
	e.host.fetches.Add(1)
	e.host.latency.Observe(now.Sub(started))
	if failure != nil {
		e.recordFailure(c, failure, now)
		return Answer{}, failure
	}
	e.host.unreachable.succeed()
	e.level(c).succeed()
	e.host.markWorking()
	return answer, nil
}

func (e *Endpoint) recordFailure(c tile.Coord, failure *Error, now time.Time) {
	e.host.failures.Add(1)
	if e.host.mayLog(now) {
		e.host.log.Warn("tile fetch failed", "layer", e.spec.Layer, "tile", c, "cause", failure)
	}
	if failure.Status != 0 {
		e.host.unreachable.succeed()
	}
	if failure.Personal || failure.Reason == TooLarge || failure.Reason == Placeholder {
		return
	}
	guard := e.level(c)
	if failure.Reason == Unreachable {
		guard = &e.host.unreachable
	}
	if guard.fail(tile.Key{Coord: c}.Hash(), now) {
		e.host.markFailing(now, failure)
	}
}

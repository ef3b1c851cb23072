package cdn

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"foretile/cache"
	"foretile/config"
	"foretile/internal/stats"
	"foretile/upstream"
)

// reportWait is the longest that a purge's answer waits for the CDN.
const reportWait = 3 * time.Second

// Options are what a Purger needs.
type Options struct {
	Catalog *upstream.Catalog
	Cache   *cache.Cache
	Version string // for the User-Agent header
	Log     *slog.Logger
	// Transport is the catalog's kind if nil.
	Transport http.RoundTripper
}

// A Purger has the CDN purge what the cache purges, here or at any proxy on the same Redis. Each proxy sends every
// change, so the last one to learn of it, which is the last that can serve an old tile, also sends the last purge.
type Purger struct {
	options Options
	counts  counts
	queue   atomic.Pointer[queue] // nil without cdn.purge

	settings config.CDN
	stop     func()
}

// NewPurger returns one that does nothing until Reload. Close it when done.
func NewPurger(o Options) *Purger { return &Purger{options: o, stop: func() {}} }

// Reload applies new settings. What was not yet sent is found again from the position. It must not be called twice at once.
func (p *Purger) Reload(settings config.CDN) {
	settings.TTL = 0 // which only the Tagger uses, so a change to it restarts nothing
	if reflect.DeepEqual(settings, p.settings) {
		return
	}
	p.stop()
	p.settings, p.stop = settings, func() {}
	if settings.Purge.URL == "" {
		p.queue.Store(nil)
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	q := p.newQueue(ctx, &settings)
	var running sync.WaitGroup
	running.Go(func() { q.keepCollecting(ctx) })
	running.Go(func() { q.keepSending(ctx) })
	p.queue.Store(q)
	p.stop = func() {
		cancel()
		running.Wait()
		q.caller.client.CloseIdleConnections()
	}
}

func (p *Purger) newQueue(ctx context.Context, settings *config.CDN) *queue {
	o := &p.options
	client := &http.Client{
		Transport: cmp.Or[http.RoundTripper](o.Transport, o.Catalog.NewTransport()),
		// A redirect could take the token to another host.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	q := &queue{
		caller:   caller{settings.Purge, dialects[settings.TagHeader], client, "foretile/" + o.Version},
		owner:    ownerOf(settings),
		settle:   max(o.Cache.Internal().SpreadTime(), minSettle),
		counts:   &p.counts,
		log:      o.Log,
		limiter:  rate.NewLimiter(callsPerSecond, callBurst),
		wake:     make(chan struct{}, 1),
		stopped:  ctx.Done(),
		follower: follower{catalog: o.Catalog, cache: o.Cache},
		next:     newRound(),
	}
	q.follower.resume(o.Cache.Internal().Position(ctx, q.owner))
	return q
}

// ownerOf returns the name under which the position is stored. Proxies that purge the same CDN get the same name, and so share a position.
// A CDN on localhost is another one on each machine. The name leaves out the headers that may hold a token, so a new token keeps the position.
func ownerOf(settings *config.CDN) string {
	var machine string
	if u, err := url.Parse(settings.Purge.URL); err == nil {
		address, _ := netip.ParseAddr(u.Hostname())
		if address.IsLoopback() || strings.EqualFold(u.Hostname(), "localhost") {
			machine, _ = os.Hostname()
		}
	}
	return fmt.Sprintf("cdn %q", []string{settings.TagHeader, settings.Purge.URL, settings.Purge.Headers["Host"], settings.Purge.Body, machine})
}

// Close stops at once. The next start sends what is left.
func (p *Purger) Close() { p.Reload(config.CDN{}) }

// Await returns when every change that is in force here has been tried once at the CDN, or when ctx ends.
// It returns at once if there is no CDN, or if the last call to it failed.
func (p *Purger) Await(ctx context.Context) {
	if q := p.queue.Load(); q != nil {
		q.await(ctx, unlessFailing)
	}
}

// Report waits a few seconds at most for the CDN to take a purge that began at a time. It returns nil if there
// is no CDN, and a warning for a person unless the CDN has taken it.
func (p *Purger) Report(ctx context.Context, began time.Time) (report *cache.CDNReport, warning string) {
	q := p.queue.Load()
	if q == nil {
		return nil, ""
	}
	ctx, cancel := context.WithTimeout(ctx, reportWait)
	defer cancel()
	purged := q.await(ctx, evenIfFailing)
	pending, calls, failure := q.status(began)
	if purged {
		return &cache.CDNReport{Purged: true, Calls: calls}, ""
	}
	warning = fmt.Sprintf("The CDN is not purged yet (%s). The proxy keeps trying.", cmp.Or(failure, "it has not answered"))
	return &cache.CDNReport{PendingTags: pending, Calls: calls}, warning
}

// Stats counts the calls.
func (p *Purger) Stats() (s stats.CDN) {
	if q := p.queue.Load(); q != nil {
		s.PendingTags, _, _ = q.status(time.Now())
	}
	s.Calls, s.Failures = p.counts.calls.Load(), p.counts.failures.Load()
	return s
}

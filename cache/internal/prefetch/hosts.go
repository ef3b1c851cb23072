package prefetch

import (
	"net/url"

	"foretile/cache/internal/predict"
	"foretile/internal/publichost"
	"foretile/upstream"
)

// maxHosts bounds the origin servers that get prefetches.
const maxHosts = 256

func hostname(src *upstream.Source) string { return (&url.URL{Host: src.Host()}).Hostname() }

// Allowed reports whether a source's tiles may be fetched ahead of their clients. Public servers' terms forbid that.
func Allowed(src *upstream.Source) bool { return allowed(src, publichost.Is(src.Host())) }

func allowed(src *upstream.Source, public bool) bool {
	if chosen := src.Settings.Prefetch; chosen != nil {
		return *chosen
	}
	return !public
}

// host is one origin server.
type host struct {
	budget *predict.Origin
	source *upstream.Source // any source on this host, through which to read its load
	public bool
	logged bool // the log has said why it gets no prefetches
}

func (p *Prefetcher) hostOf(src *upstream.Source) *host {
	h := p.hosts[src.Queue()]
	if h == nil {
		h = &host{budget: p.excluded, public: publichost.Is(src.Host())}
		if len(p.hosts) < maxHosts {
			h.budget, p.hosts[src.Queue()] = p.planner.NewOrigin(), h
		}
	}
	h.source = src // a reload may have replaced the origin, and its queue
	return h
}

// sourceOf describes a source to the planner, and excludes one that must not be prefetched.
func (p *Prefetcher) sourceOf(src *upstream.Source) predict.Source {
	source := predict.Source{Set: &src.Set, Origin: p.excluded, BlockSize: uint32(src.BlockSize()), Ref: src}
	switch h := p.hostOf(src); {
	case allowed(src, h.public):
		source.Origin = h.budget
	case src.Settings.Prefetch == nil && !h.logged && h.budget != p.excluded:
		h.logged = true
		p.options.Log.Info("prefetch is off for this public server; set a layer's prefetch to true if its terms allow it", "host", hostname(src))
	}
	return source
}

package pipeline

import (
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"foretile/config"
	"foretile/proxy/catalog"
	"foretile/proxy/internal/auth"
	"foretile/upstream"
)

const parallelChecks = 8

// admit checks a layer's auth, and answers the request itself if the check fails.
func (p *Proxy) admit(x *exchange, layer string, rule *config.Auth) bool {
	return x.obey(p.auth.Check(layer, rule, x.headers.credentials(&x.route)))
}

// admitToParts is admit for the other layers that a tile shows.
func (p *Proxy) admitToParts(x *exchange) bool {
	if x.route.kind != tileRoute || !hasGuardedPart(x.route.source) {
		return true
	}
	rules := map[string]*config.Auth{}
	for _, part := range x.route.source.Parts {
		rules[part.Layer] = part.Auth
	}
	return x.obey(p.checkAll(x, rules))
}

func hasGuardedPart(source *upstream.Source) bool {
	return slices.ContainsFunc(source.Parts, func(part upstream.Part) bool { return part.Auth != nil })
}

func (x *exchange) obey(decision auth.Decision) bool {
	switch decision {
	case auth.Allowed:
		return true
	case auth.Unauthorized:
		x.Header().Set("WWW-Authenticate", `Bearer realm="foretile"`)
		x.refuse(plainRefusal(int(decision), "this needs a key: send ?key= or Authorization: Bearer"))
	case auth.Forbidden:
		x.refuse(plainRefusal(int(decision), "these credentials are not allowed here"))
	default:
		x.refuse(plainRefusal(int(decision), "the credentials could not be checked"))
	}
	return false
}

// checkSite asks for credentials that are good for every guarded layer of the
// origin, since a request that passes through could reach any of them.
func (p *Proxy) checkSite(x *exchange) auth.Decision {
	rules := map[string]*config.Auth{}
	for name, layer := range x.settings.Layers {
		if layer.URL == "" && layer.Auth != nil {
			rules[name] = layer.Auth
		}
	}
	if byDefault := x.settings.Defaults.Auth; byDefault != nil {
		discovered := p.site.Layers()
		for _, layer := range discovered {
			rules[layer.Name] = layer.Settings.Auth
		}
		if len(discovered) == 0 { // the origin has layers that we do not know yet
			rules["*"] = byDefault
		}
	}
	return p.checkAll(x, rules)
}

func (p *Proxy) checkAll(x *exchange, rules map[string]*config.Auth) auth.Decision {
	var denial atomic.Int64
	var checks errgroup.Group
	checks.SetLimit(parallelChecks)
	for name, rule := range rules {
		checks.Go(func() error {
			if denial.Load() == 0 {
				if decision := p.auth.Check(name, rule, x.headers.credentials(&x.route)); decision != auth.Allowed {
					denial.Store(int64(decision))
				}
			}
			return nil
		})
	}
	_ = checks.Wait() // the checks return no error
	if denial.Load() != 0 {
		return auth.Decision(denial.Load())
	}
	return auth.Allowed
}

// passThrough leaves a request to the origin, without the layer key.
func (p *Proxy) passThrough(x *exchange) {
	r := x.r
	if x.settings.siteGuarded {
		if !x.obey(p.checkSite(x)) {
			return
		}
		r = r.Clone(r.Context())
		r.URL.RawQuery, r.RequestURI = x.route.query, strings.TrimSuffix(x.route.path+"?"+x.route.query, "?")
		if _, isLayerKey := auth.Bearer(x.headers.authorization); isLayerKey {
			r.Header.Del("Authorization")
		}
		x.ResponseWriter = privateWriter{x.ResponseWriter}
	}
	x.outcome = bypass
	p.site.Serve(x, r, catalog.Caller{
		BaseURL: x.baseURL(),
		Address: x.settings.clientAddress(&x.headers).String(),
		// A refused shared fetch is private too: its own answer is the one that the client needs.
		Private: x.route.private || x.headers.private || x.route.kind == tileRoute,
		Key:     x.route.key,

		AcceptsGzip: x.headers.acceptsGzip(),
		SetCORS:     x.setCORS,
	})
}

// privateWriter keeps a guarded origin's answers out of shared caches further on.
type privateWriter struct{ http.ResponseWriter }

func (w privateWriter) WriteHeader(status int) {
	directives := []string{"private"}
	for directive := range strings.SplitSeq(strings.Join(w.Header().Values("Cache-Control"), ","), ",") {
		directive = strings.ToLower(strings.TrimSpace(directive))
		if directive != "" && directive != "public" && directive != "private" && !strings.HasPrefix(directive, "s-maxage") {
			directives = append(directives, directive)
		}
	}
	w.Header().Set("Cache-Control", strings.Join(directives, ", "))
	w.ResponseWriter.WriteHeader(status)
}

func (w privateWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

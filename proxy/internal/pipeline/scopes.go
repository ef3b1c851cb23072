package pipeline

import (
	"maps"
	"slices"
	"strings"

	"foretile/internal/percent"
	"foretile/proxy/internal/dropin"
	"foretile/proxy/internal/protocol"
	"foretile/upstream"
)

// mountPath is the Mount of the route's scope. A request that is refused before it is routed has none.
func (x *exchange) mountPath() string {
	if x.route.Scope == nil {
		return ""
	}
	return x.route.Scope.Mount()
}

// scopeAsked returns the scope whose discovery could change a route. That is the route's own, except for a
// URL at the root that names an unknown layer of a named origin, as /tile?LAYER=city/new does.
func (p *Pipeline) scopeAsked(r *protocol.Route) *upstream.Scope {
	if !r.UnknownLayer || r.Scope != &p.catalog.Scope {
		return r.Scope
	}
	for word := range strings.FieldsFuncSeq(r.Path+"?"+r.Query, func(c rune) bool { return strings.ContainsRune("/?&=", c) }) {
		if scope := p.catalog.Named(word); scope != nil {
			return scope
		}
		if scope, _ := p.catalog.ScopeOf(percent.Decode(word)); scope != r.Scope {
			return scope
		}
	}
	return r.Scope
}

// isComplete reports whether a scope is known to list every layer that it should. The root lists those of all.
func (p *Pipeline) isComplete(scope *upstream.Scope) bool {
	if scope == &p.catalog.Scope {
		return p.catalog.Complete()
	}
	return scope.Complete()
}

// relayFor returns the relay to a scope's site. Each has its own bound on the requests that pass through.
func (p *Pipeline) relayFor(scope *upstream.Scope) *dropin.Relay {
	p.relaysMu.Lock()
	defer p.relaysMu.Unlock()
	relay := p.relays[scope]
	if relay == nil {
		relay = dropin.New(scope.Site(), scope.Config(), p.documents, p.cache.Internal().Budget())
		if slices.Contains(p.catalog.Scopes(), scope) { // a reload may have removed it since the request was routed
			p.relays[scope] = relay
		}
	}
	return relay
}

// DropRemovedOrigins is for after a reload of the catalog. A relay would keep all of its origin's layers and documents in memory.
func (p *Pipeline) DropRemovedOrigins() {
	p.relaysMu.Lock()
	defer p.relaysMu.Unlock()
	inUse := p.catalog.Scopes()
	maps.DeleteFunc(p.relays, func(scope *upstream.Scope, _ *dropin.Relay) bool { return !slices.Contains(inUse, scope) })
}

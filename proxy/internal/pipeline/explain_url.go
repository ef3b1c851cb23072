package pipeline

import (
	"cmp"
	"fmt"
	"net"
	"net/url"
	"strings"

	"foretile/upstream"
)

// targetAtProxy returns the path and query that the tile listener would see for a URL. One that
// names an origin's host never reaches the proxy, and the note says which URL would.
func (p *Pipeline) targetAtProxy(given *url.URL, baseURL string) (target, note string) {
	target = given.RequestURI()
	base, err := url.Parse(baseURL)
	if given.Host == "" || err == nil && hostAndPort(base) == hostAndPort(given) {
		return target, ""
	}
	if scope := p.scopeAt(given); scope != nil {
		return scope.Mount() + target, fmt.Sprintf("This is the origin's own URL, which does not pass through foretile. "+
			"Have clients use %s in place of %s://%s. The rest is about that URL.", baseURL+scope.Mount(), given.Scheme, given.Host)
	}
	for _, layer := range p.catalog.Layers() {
		if layer.Settings.URL != "" && strings.EqualFold(layer.Default.Host(), given.Host) {
			return target, fmt.Sprintf("%s is an origin, and its own URLs do not pass through foretile. "+
				"Its layer %q is at %s/%s/{z}/{x}/{y}.", given.Host, layer.Name, baseURL, layer.Path())
		}
	}
	return target, ""
}

// scopeAt returns the scope whose site has a URL, or nil. Of several on one host, it prefers one that reads
// the URL as a tile, then one that advertises it.
func (p *Pipeline) scopeAt(given *url.URL) (best *upstream.Scope) {
	bestKind := upstream.Outside
	for _, scope := range p.catalog.Scopes() {
		origin, err := url.Parse(scope.Config().Origin)
		if err != nil || scope.Site() == nil || hostAndPort(origin) != hostAndPort(given) {
			continue
		}
		if kind := min(scope.Site().Match(given.EscapedPath(), given.RawQuery).Kind, upstream.IsTile); best == nil || kind > bestKind {
			best, bestKind = scope, kind
		}
	}
	return best
}

func hostAndPort(u *url.URL) string {
	return net.JoinHostPort(strings.ToLower(u.Hostname()), cmp.Or(u.Port(), usualPorts[u.Scheme]))
}

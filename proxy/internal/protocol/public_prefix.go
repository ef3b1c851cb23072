package protocol

import (
	"net/http"
	"net/url"
	"strings"

	"foretile/upstream"
)

// publicPrefix returns the escaped path of public_url, which has no slash at its end.
func publicPrefix(publicURL string) string {
	address, err := url.Parse(publicURL)
	if err != nil {
		return ""
	}
	return address.EscapedPath()
}

// cutPrefix returns a target without a prefix of whole segments, or false if it has no such prefix.
func cutPrefix(target, prefix string) (string, bool) {
	rest, found := strings.CutPrefix(target, prefix)
	switch {
	case !found || prefix == "":
		return target, false
	case rest == "" || rest[0] == '?':
		return "/" + rest, true
	}
	return rest, rest[0] == '/'
}

// resolvePublic is resolve for a target that may start with the path of public_url, since a front may keep that or remove it.
func (rt *Router) resolvePublic(s *settings, target string, ownMethod bool) *Route {
	rest, hasPrefix := cutPrefix(target, s.publicPrefix)
	if !hasPrefix {
		return rt.resolve(target, ownMethod)
	}
	stripped := rt.resolve(rest, ownMethod)
	if _, hasItTwice := cutPrefix(rest, s.publicPrefix); hasItTwice || !rt.servesBelow(s.publicPrefix) {
		return stripped
	}
	// The prefix is a path of our own too, so the front may have removed it already.
	whole := rt.resolve(target, ownMethod)
	if stripped.certainty() > whole.certainty() {
		return stripped
	}
	return whole
}

// servesBelow reports whether a layer, an origin or one of our own routes has paths that start with a prefix.
func (rt *Router) servesBelow(prefix string) bool {
	segments, _ := split(prefix)
	first, site := segments[0], rt.catalog.Site()
	return isNumber(first) || isTilePage(first) || first == "ogcapi" || rt.catalog.Layer(first) != nil || rt.catalog.Named(first) != nil ||
		prefix == upstream.WMSPath && rt.catalog.HasWMS() || site != nil && site.HasPathsBelow(prefix)
}

// certainty ranks the readings of a URL: no route at all, then a path of the origin's that is only guessed at or passes through,
// and then a known route to a tile or document.
func (r *Route) certainty() int {
	isMissingTile := r.Layer != nil && r.Refusal.Status == http.StatusNotFound
	switch {
	case r.Kind == Refused && !isMissingTile:
		return 0
	case r.Kind == PassThrough, r.FromSite && r.Scope.Site().Match(r.Path, r.Query).Unlisted:
		return 1
	}
	return 2
}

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

// resolvePublic is resolve for a target that may start with the path of public_url, such as /maps.
// A reverse proxy in front of us may keep that prefix or remove it, and no setting says which.
func (rt *Router) resolvePublic(s *settings, target string, ownMethod bool) *Route {
	rest, hasPrefix := cutPrefix(target, s.publicPrefix)
	if !hasPrefix {
		return rt.resolve(target, ownMethod)
	}
	stripped := rt.resolve(rest, ownMethod)
	if _, hasItTwice := cutPrefix(rest, s.publicPrefix); hasItTwice || !rt.servesBelow(s.publicPrefix) {
		return stripped
	}
	// The prefix is also the start of one of our own paths, such as a layer named maps. So try both readings.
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
	switch {
	case isNumber(first), isKVPEndpoint(first), first == "ogcapi":
		return true
	case rt.catalog.Layer(first) != nil, rt.catalog.Named(first) != nil:
		return true
	case prefix == upstream.WMSPath && rt.catalog.HasWMS():
		return true
	}
	return site != nil && site.HasPathsBelow(prefix)
}

// A certainty ranks the two readings of a URL.
type certainty uint8

const (
	noRoute      certainty = iota
	guessedRoute           // a path of the origin's that passes through, or that none of its documents lists
	knownRoute             // a tile or a document, even if the tile is missing
)

func (r *Route) certainty() certainty {
	isMissingTile := r.Layer != nil && r.Refusal.Status == http.StatusNotFound
	switch {
	case r.Kind == Refused && !isMissingTile:
		return noRoute
	case r.Kind == PassThrough, r.FromSite && r.Scope.Site().Match(r.Path, r.Query).Unlisted:
		return guessedRoute
	}
	return knownRoute
}

package auth

import (
	"cmp"
	"slices"
	"strings"

	"foretile/config"
)

// Site is the web site whose page made a request. It is zero if the request names none.
type Site struct{ host, port string }

// unreadableSite matches no entry of referers.
var unreadableSite = Site{host: "?"}

// SiteOf returns the site that a request's Origin names, or else its Referer.
//
// It does not use url.Parse, which allocates, and which refuses paths that browsers send, such as /100%/.
func SiteOf(origin, referer string) Site {
	if origin == "null" { // as from a local file or a sandboxed frame
		origin = ""
	}
	address := cmp.Or(origin, referer)
	if address == "" {
		return Site{}
	}
	scheme, rest, _ := strings.Cut(address, ":")
	authority, hasAuthority := strings.CutPrefix(rest, "//")
	if end := strings.IndexAny(authority, `/?#\`); end >= 0 {
		authority = authority[:end]
	}
	host, port := splitPort(authority)
	host = strings.TrimSuffix(strings.ToLower(host), ".")
	// Browsers take the user's name and password out of both headers.
	if !hasAuthority || host == "" || strings.ContainsAny(scheme, "/?#") || strings.Contains(authority, "@") {
		return unreadableSite
	}
	if scheme == "https" {
		return Site{host, cmp.Or(port, "443")}
	}
	return Site{host, cmp.Or(port, "80")}
}

// splitPort leaves the brackets on an IPv6 address.
func splitPort(authority string) (host, port string) {
	if colon := strings.LastIndexByte(authority, ':'); colon >= 0 && !strings.HasSuffix(authority, "]") {
		return authority[:colon], authority[colon+1:]
	}
	return authority, ""
}

// allowsSite lets a request that names no site pass if it needs credentials anyway, since desktop clients name none.
func allowsSite(rule *config.Auth, given *Credentials) bool {
	switch {
	case len(rule.Referers) == 0 || given.AnySite:
		return true
	case given.Site == Site{}:
		return rule.NeedsCredentials() || slices.Contains(rule.Referers, config.NoReferer)
	}
	return slices.ContainsFunc(rule.Referers, given.Site.matches)
}

// matches takes an entry of auth.referers.
func (s Site) matches(listed string) bool {
	host, port := splitPort(listed)
	if listed == config.NoReferer || port != "" && port != s.port {
		return false
	}
	domain, isWildcard := strings.CutPrefix(host, "*")
	return s.host == host || isWildcard && strings.HasSuffix(s.host, domain)
}

package auth

import (
	"cmp"
	"net"
	"net/url"
	"slices"
	"strings"

	"foretile/config"
)

// unreadableSite matches no entry of referers.
const unreadableSite = "?"

// SiteOf returns the host and port that a request's Origin names, or else its Referer. It is "" with neither.
func SiteOf(origin, referer string) string {
	if origin == "null" { // as from a local file or a sandboxed frame
		origin = ""
	}
	address := cmp.Or(origin, referer)
	if address == "" {
		return ""
	}
	site, err := url.Parse(address)
	if err != nil || site.Hostname() == "" {
		return unreadableSite
	}
	usualPort := "80"
	if site.Scheme == "https" {
		usualPort = "443"
	}
	return net.JoinHostPort(strings.TrimSuffix(strings.ToLower(site.Hostname()), "."), cmp.Or(site.Port(), usualPort))
}

// allowsSite lets a request that names no site pass if it needs credentials anyway, since desktop clients name none.
func allowsSite(rule *config.Auth, given *Credentials) bool {
	switch {
	case len(rule.Referers) == 0 || given.AnySite:
		return true
	case given.Site == "":
		return rule.NeedsCredentials() || slices.Contains(rule.Referers, config.NoReferer)
	}
	host := given.Site[:max(strings.LastIndexByte(given.Site, ':'), 0)]
	for _, listed := range rule.Referers {
		if domain, isWildcard := strings.CutPrefix(listed, "*"); isWildcard {
			if strings.HasSuffix(host, domain) || strings.HasSuffix(given.Site, domain) {
				return true
			}
		} else if listed != config.NoReferer && (host == listed || given.Site == listed) {
			return true
		}
	}
	return false
}

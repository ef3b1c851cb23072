package pipeline

import (
	"cmp"
	"net"
	"net/http"
	"regexp"
	"strings"
)

var (
	usualPorts = map[string]string{"http": "80", "https": "443"}
	safeHost   = regexp.MustCompile(`^([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?$`)
	safePrefix = regexp.MustCompile(`^(/[A-Za-z0-9._~%-]+)*$`)
)

// baseURL is how this client reaches the route's scope. It holds nothing that needs escaping in XML or JSON.
func (x *response) baseURL() string { return x.rootURL() + x.mountPath() }

func (x *response) rootURL() string {
	if x.settings.PublicURL != "" {
		return x.settings.PublicURL
	}
	scheme, host, prefix := "http", x.r.Host, ""
	if x.r.TLS != nil {
		scheme = "https"
	}
	if x.settings.trusts(x.peer) {
		first := func(list string) string { item, _, _ := strings.Cut(list, ","); return strings.TrimSpace(item) }
		header := func(name string) string { return first(x.r.Header.Get("X-Forwarded-" + name)) }
		forwarded := first(x.forwarded)
		if proto := strings.ToLower(cmp.Or(header("Proto"), forwardedValue(forwarded, "proto"))); proto == "http" || proto == "https" {
			scheme = proto
		}
		host = cmp.Or(header("Host"), forwardedValue(forwarded, "host"), host)
		if port := header("Port"); port != "" && port != usualPorts[scheme] && !hasPort(host) {
			host += ":" + port
		}
		if given := strings.TrimSuffix(header("Prefix"), "/"); safePrefix.MatchString(given) {
			prefix = given
		}
	}
	if !safeHost.MatchString(host) {
		host = "localhost"
		if address, ok := x.r.Context().Value(http.LocalAddrContextKey).(net.Addr); ok {
			host = address.String()
		}
	}
	return scheme + "://" + host + prefix + x.mount
}

func hasPort(host string) bool {
	_, _, err := net.SplitHostPort(host)
	return err == nil
}

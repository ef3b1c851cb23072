package pipeline

import (
	"cmp"
	"hash/maphash"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

func (s *settings) trusts(address netip.Addr) bool {
	return slices.ContainsFunc(s.TrustedProxies, func(network netip.Prefix) bool { return network.Contains(address) })
}

// clientAddress walks the forwarding chain from our end, and stops at the first
// hop that is not a trusted proxy: anything before that one could be forged.
func (h *sender) clientAddress() netip.Addr {
	address, chain := h.peer, cmp.Or(h.forwardedFor, h.forwarded)
	for chain != "" && h.settings.trusts(address) {
		comma := strings.LastIndexByte(chain, ',')
		hop := strings.TrimSpace(chain[comma+1:])
		if chain = chain[:max(comma, 0)]; h.forwardedFor == "" {
			hop = forwardedValue(hop, "for")
		}
		next, err := netip.ParseAddr(withoutPort(hop))
		if err != nil {
			break
		}
		address = next.WithZone("").Unmap()
	}
	return address
}

func withoutPort(hop string) string {
	if inside, bracketed := strings.CutPrefix(hop, "["); bracketed {
		hop, _, _ = strings.Cut(inside, "]")
	} else if strings.Count(hop, ":") == 1 {
		hop, _, _ = strings.Cut(hop, ":")
	}
	return hop
}

// forwardedValue reads one parameter from an element of a Forwarded header.
func forwardedValue(element, name string) string {
	for pair := range strings.SplitSeq(element, ";") {
		if given, value, _ := strings.Cut(strings.TrimSpace(pair), "="); strings.EqualFold(given, name) {
			return strings.Trim(value, `"`)
		}
	}
	return ""
}

// identify completes a sender once it has all its headers. The salt lasts for one run.
func (p *Pipeline) identify(h *sender) {
	address := h.clientAddress()
	bytes := address.As16()
	h.client = maphash.Bytes(p.salt, bytes[:])
	h.viewer = h.client*31 ^ maphash.String(p.salt, h.userAgent)
	if address.Is6() { // one subscriber has a whole /64 to choose from
		h.client = maphash.Bytes(p.salt, bytes[:8])
	}
	h.looped = strings.Contains(h.via, p.via)
}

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

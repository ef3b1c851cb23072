package pipeline

import (
	"cmp"
	"hash/maphash"
	"net/netip"
	"slices"
	"strings"

	"foretile/proxy/internal/auth"
)

func (s *settings) trusts(address netip.Addr) bool { return isWithin(address, s.TrustedProxies) }

func isWithin(address netip.Addr, networks []netip.Prefix) bool {
	return slices.ContainsFunc(networks, func(network netip.Prefix) bool { return network.Contains(address) })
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
	h.address = maphash.Bytes(p.salt, bytes[:])
	h.viewer = h.address*31 ^ maphash.String(p.salt, h.userAgent)
	if address.Is6() { // one subscriber has a whole /64 to choose from
		h.address = maphash.Bytes(p.salt, bytes[:8])
	}
	h.isExempt = isWithin(address, h.settings.Limits.PerClient.Exempt)
	h.site = auth.SiteOf(h.origin, h.referer)
	h.looped = strings.Contains(h.via, p.via)
}

// identifyHolder makes all who have one named key, or tokens for one subject, one client.
func (p *Pipeline) identifyHolder(x *exchange, holder auth.Holder) {
	// The two are told apart from each other, and from an address of the same bytes.
	switch {
	case holder.Key != "":
		x.client = maphash.String(p.salt, holder.Key) + 1
	case holder.Subject != "":
		x.client = maphash.String(p.salt, holder.Subject) + 2
	}
}

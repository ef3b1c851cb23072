package pipeline

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
)

func (s *settings) trusts(address netip.Addr) bool { return isWithin(address, s.TrustedProxies) }

func isWithin(address netip.Addr, networks []netip.Prefix) bool {
	return slices.ContainsFunc(networks, func(network netip.Prefix) bool { return network.Contains(address) })
}

// clientAddress walks the forwarding chain from our end, and stops at the first
// hop that is not a trusted proxy: anything before that one could be forged.
func (from *sender) clientAddress() netip.Addr {
	address, chain := from.peer, cmp.Or(from.forwardedFor, from.forwarded)
	for chain != "" && from.settings.trusts(address) {
		comma := strings.LastIndexByte(chain, ',')
		hop := strings.TrimSpace(chain[comma+1:])
		if chain = chain[:max(comma, 0)]; from.forwardedFor == "" {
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

package pipeline

import (
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"foretile/proxy/fastpath"
	"foretile/proxy/internal/auth"
)

// requestHeaders holds what decides the answer to a tile request, on either path.
type requestHeaders struct {
	peer                        netip.Addr
	userAgent, origin, via      string
	acceptEncoding, ifNoneMatch string
	authorization, cookie       string
	forwarded, forwardedFor     string
	// private says that a header or cookie is one of the drop-in credentials.
	private bool
}

// field returns where a header's value belongs, or nil if it does not matter.
func (h *requestHeaders) field(name string) *string {
	switch {
	case fastpath.Is(name, "user-agent"):
		return &h.userAgent
	case fastpath.Is(name, "origin"):
		return &h.origin
	case fastpath.Is(name, "via"):
		return &h.via
	case fastpath.Is(name, "accept-encoding"):
		return &h.acceptEncoding
	case fastpath.Is(name, "if-none-match"):
		return &h.ifNoneMatch
	case fastpath.Is(name, "authorization"):
		return &h.authorization
	case fastpath.Is(name, "cookie"):
		return &h.cookie
	case fastpath.Is(name, "forwarded"):
		return &h.forwarded
	case fastpath.Is(name, "x-forwarded-for"):
		return &h.forwardedFor
	}
	return nil
}

// add takes one header line. Only a repeated header allocates.
func (h *requestHeaders) add(s *settings, name, value string) {
	field := h.field(name)
	switch {
	case field == nil:
	case *field == "":
		*field = value
	case field == &h.cookie:
		*field += "; " + value
	default:
		*field += ", " + value
	}
	if s.Origin != "" && !h.private {
		h.private = s.isCredential(name, value)
	}
}

func headersOf(r *http.Request, s *settings) requestHeaders {
	var h requestHeaders
	if peer, err := netip.ParseAddrPort(r.RemoteAddr); err == nil {
		h.peer = peer.Addr().Unmap()
	}
	for name, values := range r.Header {
		for _, value := range values {
			h.add(s, name, value)
		}
	}
	return h
}

func (s *settings) isCredential(name, value string) bool {
	if fastpath.Is(name, "cookie") {
		for cookie := range strings.SplitSeq(value, ";") {
			if cookieName, _, _ := strings.Cut(cookie, "="); containsFold(s.Credentials.Cookies, strings.TrimSpace(cookieName)) {
				return true
			}
		}
	}
	if s.siteGuarded && fastpath.Is(name, "authorization") {
		if _, isLayerKey := auth.Bearer(value); isLayerKey {
			return false
		}
	}
	return containsFold(s.Credentials.Headers, name)
}

func containsFold(names []string, name string) bool {
	return slices.ContainsFunc(names, func(listed string) bool { return fastpath.Is(name, listed) })
}

// acceptsGzip treats a missing header as a no: GDAL sends none and cannot inflate.
func (h *requestHeaders) acceptsGzip() bool {
	accepts := false
	for item := range strings.SplitSeq(h.acceptEncoding, ",") {
		coding, weight, _ := strings.Cut(item, ";")
		switch coding = strings.TrimSpace(coding); {
		case strings.EqualFold(coding, "gzip"), strings.EqualFold(coding, "x-gzip"):
			return !isZeroWeight(weight)
		case coding == "*":
			accepts = !isZeroWeight(weight)
		}
	}
	return accepts
}

func isZeroWeight(parameter string) bool {
	_, number, found := strings.Cut(parameter, "=")
	if !found {
		return false
	}
	weight, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	return err != nil || weight == 0
}

// has reports whether the client already holds the answer with this quoted ETag.
func (h *requestHeaders) has(etag []byte) bool {
	if h.ifNoneMatch == "" {
		return false
	}
	for item := range strings.SplitSeq(h.ifNoneMatch, ",") {
		if item = strings.TrimPrefix(strings.TrimSpace(item), "W/"); item == "*" || item == string(etag) {
			return true
		}
	}
	return false
}

func (h *requestHeaders) credentials(r *route) auth.Credentials {
	return auth.Credentials{Key: r.key, Authorization: h.authorization, Cookie: h.cookie}
}

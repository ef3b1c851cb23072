package pipeline

import (
	"net/netip"
	"strconv"
	"strings"

	"foretile/config"
	"foretile/proxy/internal/auth"
	"foretile/proxy/internal/fastpath"
)

// sender is who a request comes from, and those of its headers that decide the answer.
// The fast path keeps it while a connection repeats them.
type sender struct {
	settings                    *settings
	peer                        netip.Addr
	userAgent, via              string
	origin, referer             string
	acceptEncoding, ifNoneMatch string
	authorization, cookie       string
	forwarded, forwardedFor     string
	// accept is as it was sent, until parsedAccept replaces it.
	accept         string
	acceptIsParsed bool
	// credentialHeaders names those of settings.credentialHeaders that were sent, other than Authorization.
	credentialHeaders []string
	// private remembers the answer of isPrivate for the config privateUnder.
	private      bool
	privateUnder *config.Config
	// looped says that the request has been through this proxy already.
	looped bool
	// address is a hash of the client's address, and viewer one that tells users apart for prediction.
	address, viewer uint64
	// isExempt says that the address has no limits.per_client.
	isExempt bool
	site     auth.Site
}

// field returns where a header's value belongs, or nil if it does not matter.
func (h *sender) field(name string) *string {
	for _, known := range [...]struct {
		name  string
		value *string
	}{
		{"user-agent", &h.userAgent}, {"origin", &h.origin}, {"referer", &h.referer}, {"via", &h.via},
		{"accept", &h.accept}, {"accept-encoding", &h.acceptEncoding}, {"if-none-match", &h.ifNoneMatch},
		{"authorization", &h.authorization}, {"cookie", &h.cookie},
		{"forwarded", &h.forwarded}, {"x-forwarded-for", &h.forwardedFor},
	} {
		if fastpath.Is(name, known.name) {
			return known.value
		}
	}
	return nil
}

// add takes one header line. Only a repeated header, or a credential other than Authorization, allocates.
func (h *sender) add(name, value string) {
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
	if field != &h.authorization {
		h.noteCredential(name)
	}
}

// acceptsGzip treats a missing header as a no: GDAL sends none and cannot inflate.
func (h *sender) acceptsGzip() bool {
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

// holds reports whether the client already holds the answer with this quoted ETag.
func (h *sender) holds(etag []byte) bool {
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

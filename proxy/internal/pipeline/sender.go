package pipeline

import (
	"hash/maphash"
	"net/netip"
	"strconv"
	"strings"

	"foretile/config"
	"foretile/proxy/internal/auth"
	"foretile/proxy/internal/fastpath"
)

// sender is who a request comes from, and those of its headers that decide the answer. The fast path keeps it while a
// connection repeats them. Its strings then point into the connection's buffer, so copy any that must outlive the request.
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
	// isPrivate remembers the answer of hasOriginCredentials, for the config checkedFor.
	isPrivate  bool
	checkedFor *config.Config
	// looped says that the request has been through this proxy already.
	looped bool
	// address is a hash of the client's address, and viewer one that tells users apart for prediction.
	address, viewer uint64
	// isExempt says that the address has no limits.per_client.
	isExempt bool
	site     auth.Site
}

// field returns where a header's value belongs, or nil if it does not matter.
func (from *sender) field(name string) *string {
	for _, known := range [...]struct {
		name  string
		value *string
	}{
		{"user-agent", &from.userAgent}, {"origin", &from.origin}, {"referer", &from.referer}, {"via", &from.via},
		{"accept", &from.accept}, {"accept-encoding", &from.acceptEncoding}, {"if-none-match", &from.ifNoneMatch},
		{"authorization", &from.authorization}, {"cookie", &from.cookie},
		{"forwarded", &from.forwarded}, {"x-forwarded-for", &from.forwardedFor},
	} {
		if fastpath.Is(name, known.name) {
			return known.value
		}
	}
	return nil
}

// add takes one header line. Only a repeated header, or a credential other than Authorization, allocates.
func (from *sender) add(name, value string) {
	field := from.field(name)
	switch {
	case field == nil:
	case *field == "":
		*field = value
	case field == &from.cookie:
		*field += "; " + value
	default:
		*field += ", " + value
	}
	if field != &from.authorization {
		from.noteCredential(name)
	}
}

// acceptsGzip treats a missing header as a no: GDAL sends none and cannot inflate.
func (from *sender) acceptsGzip() bool {
	accepts := false
	for item := range strings.SplitSeq(from.acceptEncoding, ",") {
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

// hasETag reports whether the client already has the answer with this quoted ETag.
func (from *sender) hasETag(etag []byte) bool {
	if from.ifNoneMatch == "" {
		return false
	}
	for item := range strings.SplitSeq(from.ifNoneMatch, ",") {
		if item = strings.TrimPrefix(strings.TrimSpace(item), "W/"); item == "*" || item == string(etag) {
			return true
		}
	}
	return false
}

// identify works out a sender's address and site, once it has all its headers. The hashes are salted anew for each run.
func (p *Pipeline) identify(from *sender) {
	address := from.clientAddress()
	bytes := address.As16()
	from.address = maphash.Bytes(p.salt, bytes[:])
	from.viewer = from.address*31 ^ maphash.String(p.salt, from.userAgent)
	if address.Is6() { // one subscriber has a whole /64 to choose from
		from.address = maphash.Bytes(p.salt, bytes[:8])
	}
	from.isExempt = isWithin(address, from.settings.Limits.PerClient.Exempt)
	from.site = auth.SiteOf(from.origin, from.referer)
	from.looped = strings.Contains(from.via, p.via)
}

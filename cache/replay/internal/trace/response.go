package trace

import (
	"bytes"
	"math"
	"net/netip"
	"time"

	"github.com/cespare/xxhash/v2"
)

// response holds the fields that every log format has.
type response struct {
	time, method, status, bytes []byte
	// took is how long before time the request began, in a log of the times that requests ended.
	took time.Duration
	// noSize says that bytes is to be estimated.
	noSize bool
}

// client is what a web server logs of who asked.
type client struct{ address, forwardedFor, agent []byte }

// id prefers the first forwarded address, since the other is then a proxy's.
func (c client) id() uint64 {
	address := c.address
	forwarded, _, _ := bytes.Cut(c.forwardedFor, []byte(","))
	if isAddress(forwarded) {
		address = forwarded
	}
	return xxhash.Sum64(address) + 31*xxhash.Sum64(c.agent)
}

func isAddress(text []byte) bool {
	if len(text) < len("::") {
		return false
	}
	_, err := netip.ParseAddr(string(text))
	return err == nil
}

// parseUnordered makes a request from a line of a log that has to be sorted.
func (r *Reader) parseUnordered(target string, c client, a response) (Request, reason) {
	address, why := parseTileURL(target)
	if why != accepted {
		return Request{}, why
	}
	r.sorting = true
	return r.complete(Request{Client: c.id(), Key: r.keyOf(address)}, a)
}

// complete adds the time and size to a tile request that was answered.
func (r *Reader) complete(request Request, a response) (Request, reason) {
	status, statusOK := number(a.status)
	size, sizeOK := number(a.bytes)
	switch {
	case !statusOK:
		return request, badLogLine
	case string(a.method) != "GET":
		return request, notGet
	case status == 0:
		return request, aborted
	case status != 200 && status != 204 && status != 304:
		return request, notServed
	case !a.noSize && (!sizeOK || size > math.MaxUint32):
		return request, badSize
	case !r.stamp.parse(a.time):
		return request, badTime
	}
	request.Time, request.Bytes = r.stamp.before(a.took), uint32(min(size, unknownSize-1))
	if status == 304 || a.noSize {
		request.Bytes = unknownSize
	}
	if r.sorting {
		return request, accepted // a tile's last full answer is known only after the sort
	}
	return r.sizes.fill(request), accepted
}

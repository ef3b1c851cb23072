package trace

import (
	"bytes"
	"time"
)

// parseTraefikObject reads a line of Traefik's JSON access log.
func (r *Reader) parseTraefikObject(object []byte) (Request, reason) {
	var a response
	var c client
	var target, start, took, length []byte
	wellFormed := eachMember(object, func(name, value []byte) {
		switch string(name) {
		case "StartUTC", "StartLocal":
			start = value
		case "time":
			a.time = value
		case "Duration":
			took = value
		case "RequestMethod":
			a.method = value
		case "RequestPath":
			target = value
		case "DownstreamStatus":
			a.status = value
		case "DownstreamContentSize":
			a.bytes = value
		case "downstream_Content-Length":
			length = value
		case "ClientHost": // the whole of X-Forwarded-For, if that is trusted
			c.address, _, _ = bytes.Cut(value, []byte(","))
		case "request_X-Forwarded-For":
			c.forwardedFor = value
		case "request_User-Agent":
			c.agent = value
		}
	})
	if !wellFormed {
		return Request{}, badLogLine
	}
	if start != nil {
		a.time = start
	} else {
		a.took = duration(took, time.Nanosecond) // time is when the line was written
	}
	if _, known := number(length); known {
		a.bytes = length
	}
	return r.parseUnordered(unescape(target), c, a)
}

// isTraefikEnding reports whether the user agent in a common line is followed by
//
//	count "router" "server" 12ms
//
// Such a line has the time that its request began, but is written when it ends.
func isTraefikEnding(afterAgent []byte) bool {
	if !bytes.HasSuffix(afterAgent, []byte("ms")) {
		return false
	}
	words := bytes.Fields(afterAgent)
	_, counted := number(words[0])
	return counted && len(words) == 4
}

// traefikAddress finds the client among the words before the time, which may list its proxies too.
func traefikAddress(beforeTime []byte) []byte {
	for word := range bytes.FieldsFuncSeq(beforeTime, func(c rune) bool { return c == ' ' || c == ',' }) {
		if isAddress(word) {
			return word
		}
	}
	return remoteAddress(beforeTime)
}

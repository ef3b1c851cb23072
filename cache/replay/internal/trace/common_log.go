package trace

import (
	"bytes"
)

// parseCommonLine reads the Common or Combined Log Format, as nginx, Apache, Varnish and Traefik write it:
//
//	[vhost] address ident user [time] "GET url HTTP/1.1" status bytes ["referer" "agent" ["forwarded for"]] …
func (r *Reader) parseCommonLine(line []byte) (Request, reason) {
	timeEnd := bytes.Index(line, []byte(`] "`))
	timeStart := bytes.LastIndexByte(line[:timeEnd], '[')
	requestLine, rest, ok := cutQuoted(line[timeEnd+1:])
	if timeStart < 0 || !ok {
		return Request{}, badLogLine
	}
	a := response{time: line[timeStart+1 : timeEnd]}
	a.method, requestLine = cutWord(requestLine)
	a.status, rest = cutWord(rest)
	a.bytes, rest = cutWord(rest)
	if string(a.bytes) == "-" {
		a.bytes = []byte("0")
	}
	target, _ := cutWord(requestLine)
	address, why := parseTileURL(string(target))
	if why != accepted {
		return Request{}, why
	}
	var c client
	_, rest, _ = cutQuoted(rest)
	c.agent, rest, _ = cutQuoted(rest)
	if isTraefikEnding(rest) {
		r.sorting = true
		c.address = traefikAddress(line[:timeStart])
	} else {
		c.address = remoteAddress(line[:timeStart])
		c.forwardedFor, _, _ = cutQuoted(rest) // where nginx's stock format has it
	}
	return r.complete(Request{Client: c.id(), Key: r.keyOf(address)}, a)
}

// remoteAddress is the third word before the time.
func remoteAddress(beforeTime []byte) []byte {
	var words [3][]byte
	for word := range bytes.FieldsSeq(beforeTime) {
		words = [3][]byte{words[1], words[2], word}
	}
	if words[0] == nil {
		return beforeTime
	}
	return words[0]
}

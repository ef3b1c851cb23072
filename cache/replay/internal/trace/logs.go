package trace

import (
	"bytes"
	"math"
	"net/netip"
	"time"

	"github.com/cespare/xxhash/v2"

	"foretile/tile"
)

// response holds the fields that every log format has.
type response struct{ time, method, status, bytes []byte }

// parseAccessLine reads a line of foretile's access log.
func (r *Reader) parseAccessLine(line []byte) (request Request, why reason) {
	var a response
	var client, outcome, layer, variant, z, x, y []byte
	wellFormed := eachMember(line, func(name, value []byte) {
		switch string(name) {
		case "time":
			a.time = value
		case "method":
			a.method = value
		case "status":
			a.status = value
		case "bytes":
			a.bytes = value
		case "client":
			client = value
		case "cache":
			outcome = value
		case "layer":
			layer = value
		case "variant":
			variant = value
		case "z":
			z = value
		case "x":
			x = value
		case "y":
			y = value
		}
	})
	coord, inRange := coordOf(z, x, y)
	switch {
	case !wellFormed:
		return request, badLogLine
	case z == nil:
		return request, notTile
	case !inRange:
		return request, badAddress
	case string(outcome) == "BYPASS":
		return request, bypassed
	}
	return r.complete(Request{Client: xxhash.Sum64(client), Key: tile.Key{Set: setOf(r, layer, variant), Coord: coord}}, a)
}

// eachMember walks a JSON object of strings and numbers, several times faster than
// encoding/json. Strings keep their escapes.
func eachMember(line []byte, visit func(name, value []byte)) (wellFormed bool) {
	for rest := line[1:]; ; rest = rest[1:] {
		name, after, ok := cutQuoted(rest)
		if after = skipSpaces(after); !ok || len(after) == 0 || after[0] != ':' {
			return false
		}
		value, after, quoted := cutQuoted(after[1:])
		if !quoted {
			end := max(bytes.IndexAny(after, ",}"), 0)
			value, after = bytes.TrimSpace(after[:end]), after[end:]
		}
		visit(name, value)
		if rest = skipSpaces(after); len(rest) == 0 || rest[0] != ',' {
			return string(rest) == "}"
		}
	}
}

// cutQuoted splits off a leading string in double quotes, with backslash escapes.
// If there is none, rest is all of text.
func cutQuoted(text []byte) (inside, rest []byte, ok bool) {
	if text = skipSpaces(text); len(text) > 0 && text[0] == '"' {
		for i := 1; i < len(text); i++ {
			switch text[i] {
			case '\\':
				i++
			case '"':
				return text[1:i], text[i+1:], true
			}
		}
	}
	return nil, text, false
}

func skipSpaces(text []byte) []byte { return bytes.TrimLeft(text, " ") }

func cutWord(text []byte) (word, rest []byte) {
	word, rest, _ = bytes.Cut(skipSpaces(text), []byte(" "))
	return word, rest
}

// parseCommonLine reads
//
//	[vhost] address ident user [time] "GET url HTTP/1.1" status bytes ["referer" "agent" ["forwarded for"]] …
func (r *Reader) parseCommonLine(line []byte) (request Request, why reason) {
	timeEnd := bytes.Index(line, []byte(`] "`))
	timeStart := bytes.LastIndexByte(line[:timeEnd], '[')
	requestLine, rest, ok := cutQuoted(line[timeEnd+1:])
	if timeStart < 0 || !ok {
		return request, badLogLine
	}
	a := response{time: line[timeStart+1 : timeEnd]}
	a.method, requestLine = cutWord(requestLine)
	a.status, rest = cutWord(rest)
	if a.bytes, rest = cutWord(rest); string(a.bytes) == "-" {
		a.bytes = []byte("0")
	}
	target, _ := cutWord(requestLine)
	address, ok := parseTileURL(string(target))
	if !ok {
		return request, notTile
	}
	_, rest, _ = cutQuoted(rest)
	agent, rest, _ := cutQuoted(rest)
	request.Client = xxhash.Sum64(clientAddress(line[:timeStart], rest)) + 31*xxhash.Sum64(agent)
	request.Key = tile.Key{Set: setOf(r, address.layer, address.variant), Coord: address.coord}
	return r.complete(request, a)
}

// clientAddress prefers a forwarded address after the user agent, where nginx's stock
// format has it, to the third word before the time.
func clientAddress(beforeTime, afterAgent []byte) []byte {
	forwarded, _, _ := cutQuoted(afterAgent)
	if first, _, _ := bytes.Cut(forwarded, []byte(",")); len(first) > 0 {
		if _, err := netip.ParseAddr(string(first)); err == nil {
			return first
		}
	}
	var words [3][]byte
	for word := range bytes.FieldsSeq(beforeTime) {
		words = [3][]byte{words[1], words[2], word}
	}
	if words[0] == nil {
		return beforeTime
	}
	return words[0]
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
	case status != 200 && status != 204 && status != 304:
		return request, notServed
	case !sizeOK || size > math.MaxUint32:
		return request, badSize
	case !r.parseTime(a.time):
		return request, badTime
	}
	request.Time, request.Bytes = r.stampAt, uint32(size)
	if status == 304 {
		request.Bytes = r.sizes.recall(request.Key)
	} else {
		r.sizes.remember(request.Key, request.Bytes)
	}
	return request, accepted
}

// parseTime sets r.stampAt.
func (r *Reader) parseTime(text []byte) bool {
	if r.stamp == string(text) {
		return len(text) > 0
	}
	stamp := string(text)
	for _, layout := range [...]string{time.RFC3339, "02/Jan/2006:15:04:05 -0700", "2006-01-02T15:04:05-0700"} {
		if t, err := time.Parse(layout, stamp); err == nil && t.Unix() >= 0 && t.Before(time.Unix(0, maxTime)) {
			r.stamp, r.stampAt = stamp, t.UnixNano()
			return true
		}
	}
	return false
}

// sizeMemory supplies the size of a tile answered with 304, which logs give as 0: the
// size of its last full answer if that is still remembered, else the mean.
type sizeMemory struct {
	recent       []knownSize // by key hash
	total, count uint64
}

type knownSize struct{ tag, bytes uint32 }

const (
	rememberedSizes = 1 << 19
	typicalSize     = 15_000 // until a full answer has been seen
)

func (m *sizeMemory) place(key tile.Key) (s *knownSize, tag uint32) {
	if m.recent == nil {
		m.recent = make([]knownSize, rememberedSizes)
	}
	hash := key.Hash()
	return &m.recent[hash%rememberedSizes], uint32(hash>>32) | 1
}

func (m *sizeMemory) remember(key tile.Key, bytes uint32) {
	s, tag := m.place(key)
	*s = knownSize{tag, bytes}
	m.total += uint64(bytes)
	m.count++
}

func (m *sizeMemory) recall(key tile.Key) uint32 {
	s, tag := m.place(key)
	if s.tag != tag {
		*s = knownSize{tag, typicalSize}
		if m.count > 0 {
			s.bytes = uint32(m.total / m.count)
		}
	}
	return s.bytes
}

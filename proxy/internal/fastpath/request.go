package fastpath

import (
	"encoding/binary"
	"net/netip"
	"strconv"
	"strings"
	"time"
	"unsafe"

	"golang.org/x/net/http/httpguts"
)

const maxFields = 64

// Request is a plain, bodiless GET. In HTTP/1.1 its strings point into the connection's buffers.
// Every request on a connection reuses one Request.
type Request struct {
	Target  string
	Fields  []Field
	Peer    netip.Addr
	Arrived time.Time
	// SameFields says that Fields, and the bytes that they point to, are as Respond last saw
	// them. A map client sends the same headers with every tile.
	SameFields bool
	// Shared says that other requests wait behind this one, as in HTTP/2, so Respond must not wait at all.
	Shared bool
	// Unencrypted says that the request is HTTP/1.1 without TLS, so the answer may have a Pipe.
	Unencrypted bool
	// Notes is the Responder's, for what it has worked out from Fields.
	Notes any

	// lastFields is a copy of the last plain request's header lines, which Fields point into.
	// If the next request has the same bytes, they are not parsed again.
	lastFields []byte
}

// Field is one header line.
type Field struct{ Name, Value string }

// kind sorts requests by who can answer them.
type kind uint8

const (
	// incomplete is a request whose head has not all arrived.
	incomplete kind = iota
	// plain is a GET that net/http would accept and read the same way. The Responder may answer it.
	plain
	// framed is any other request whose end is certain. net/http answers it, and then the loop goes on.
	framed
	// unframed is the rest, malformed or not. net/http keeps the connection from there on.
	unframed
	// deferred is a plain request for which the Responder has set Answer.Later.
	deferred
)

// parse reads one request's head. For plain and framed, length is that of the head and body.
func (r *Request) parse(data []byte) (found kind, length int64) {
	line, rest, found := cutLine(asString(data))
	if found != plain {
		return found, 0
	}
	line, isHTTP11 := strings.CutSuffix(line, " HTTP/1.1")
	method, target, _ := strings.Cut(line, " ")
	if !isHTTP11 || !httpguts.ValidHeaderFieldName(method) || !isPlainTarget(target) { // a method is a token, like a field's name
		return unframed, 0
	}
	r.Target, length = target, int64(len(r.lastFields))
	if length == 0 || !strings.HasPrefix(rest, asString(r.lastFields)) {
		found, length = r.parseAndKeepFields(rest)
	}
	if found == plain && method != "GET" {
		found = framed
	}
	return found, length + int64(len(data)-len(rest))
}

func asString(data []byte) string { return unsafe.String(unsafe.SliceData(data), len(data)) }

// parseAndKeepFields is parseFields on a copy in r.lastFields, if the lines are short enough to keep.
func (r *Request) parseAndKeepFields(text string) (found kind, length int64) {
	r.SameFields, r.lastFields = false, r.lastFields[:0]
	end := strings.Index(text[:min(len(text), firstBufferSize)], "\r\n\r\n")
	if end < 0 {
		return r.parseFields(text)
	}
	r.lastFields = append(r.lastFields, text[:end+4]...)
	if found, length = r.parseFields(asString(r.lastFields)); found != plain {
		r.lastFields = r.lastFields[:0]
	}
	return found, length
}

// parseFields reads the header lines. length is theirs, the blank line's and the body's.
func (r *Request) parseFields(text string) (found kind, length int64) {
	r.Fields = r.Fields[:0]
	for rest := text; ; {
		var line string
		if line, rest, found = cutLine(rest); found != plain {
			return found, 0
		}
		if line == "" {
			found, length = r.framing()
			return found, length + int64(len(text)-len(rest))
		}
		colon := strings.IndexByte(line, ':')
		if colon < 0 || !httpguts.ValidHeaderFieldName(line[:colon]) || hasControl(line[colon:]) || len(r.Fields) == maxFields {
			return unframed, 0
		}
		r.Fields = append(r.Fields, Field{line[:colon], strings.Trim(line[colon+1:], " ")})
	}
}

// framing reads the headers that decide where the request ends and what becomes of the connection.
func (r *Request) framing() (found kind, bodyLength int64) {
	found = plain
	hosts, lengths := 0, 0
	for _, f := range r.Fields {
		switch {
		case Is(f.Name, "host"):
			if hosts++; !httpguts.ValidHostHeader(f.Value) {
				return unframed, 0
			}
		case Is(f.Name, "connection"):
			if !strings.EqualFold(f.Value, "keep-alive") {
				found = framed
			}
		case Is(f.Name, "content-length"):
			n, err := strconv.ParseUint(f.Value, 10, 60)
			if lengths++; err != nil || lengths > 1 {
				return unframed, 0
			}
			found, bodyLength = framed, int64(n)
		case Is(f.Name, "transfer-encoding"), Is(f.Name, "upgrade"), Is(f.Name, "expect"):
			return unframed, 0
		}
	}
	if hosts != 1 {
		return unframed, 0
	}
	return found, bodyLength
}

// Is compares a Field's name with one in lower case.
func Is(name, lower string) bool { return len(name) == len(lower) && strings.EqualFold(name, lower) }

func cutLine(text string) (line, rest string, found kind) {
	end := strings.IndexByte(text, '\n')
	switch {
	case end < 0:
		return "", "", incomplete
	case end == 0 || text[end-1] != '\r':
		return "", "", unframed
	}
	return text[:end-1], text[end+1:], plain
}

// isPlainTarget accepts a path and query of visible ASCII whose path has only whole escapes.
func isPlainTarget(target string) bool {
	path, _, _ := strings.Cut(target, "?")
	for rest := path; strings.Contains(rest, "%"); {
		if _, rest, _ = strings.Cut(rest, "%"); len(rest) < 2 || !isHex(rest[0]) || !isHex(rest[1]) {
			return false
		}
	}
	return strings.HasPrefix(target, "/") && isVisible(target)
}

func isHex(b byte) bool { return b-'0' < 10 || b|0x20-'a' < 6 }

// The next two test eight bytes at a time, since a token makes a target or a header long.
// (word - n*ones) &^ word has a high bit set if any byte is below n.
const ones, highs = 0x0101010101010101, 0x8080808080808080

// hasControl looks for a byte below 0x20, tab included, or 0x7f.
func hasControl(s string) bool {
	for ; len(s) >= 8; s = s[8:] {
		word := firstWord(s)
		deletes := word ^ 0x7f*ones
		if ((word-0x20*ones)&^word|(deletes-ones)&^deletes)&highs != 0 {
			return true
		}
	}
	return strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r == 0x7f })
}

// isVisible reports whether every byte is from 0x21 to 0x7e.
func isVisible(s string) bool {
	for ; len(s) >= 8; s = s[8:] {
		word := firstWord(s)
		tooLow, tooHigh := (word-0x21*ones)&^word, word|(word+ones)
		if (tooLow|tooHigh)&highs != 0 {
			return false
		}
	}
	return !strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r >= 0x7f })
}

func firstWord(s string) uint64 { return binary.LittleEndian.Uint64([]byte(s[:8])) }

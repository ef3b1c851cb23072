package fastpath

import (
	"net/netip"
	"strconv"
	"strings"
	"time"
	"unsafe"

	"golang.org/x/net/http/httpguts"
)

const maxFields = 64

// Request is a plain, bodiless HTTP/1.1 GET. Its strings point into the connection's buffers.
// A connection has one Request for life.
type Request struct {
	Target  string
	Fields  []Field
	Peer    netip.Addr
	Arrived time.Time
	// SameFields says that Fields, and the bytes that they point to, are as Respond last saw
	// them. A map client sends the same headers with every tile.
	SameFields bool
	// Notes is the Responder's, for what it has worked out from Fields.
	Notes any

	// known is a copy of the header lines that Fields point into, if they are those of a plain request.
	known []byte
}

// Field is one header line.
type Field struct{ Name, Value string }

// verdict is what the parser makes of the bytes so far.
type verdict uint8

const (
	incomplete verdict = iota
	// plain is a GET that net/http would accept and read the same way.
	plain
	// framed is any other request whose end is certain.
	framed
	// unframed is the rest, malformed or not.
	unframed
	// late is a plain request whose answer has been promised.
	late
)

// parse reads one request's head. For plain and framed, length is that of the head and body.
func (r *Request) parse(data []byte) (found verdict, length int64) {
	line, rest, found := cutLine(asString(data))
	if found != plain {
		return found, 0
	}
	line, isHTTP11 := strings.CutSuffix(line, " HTTP/1.1")
	method, target, _ := strings.Cut(line, " ")
	if !isHTTP11 || !isToken(method) || !isPlainTarget(target) {
		return unframed, 0
	}
	r.Target, length = target, int64(len(r.known))
	if length == 0 || !strings.HasPrefix(rest, asString(r.known)) {
		found, length = r.learnFields(rest)
	}
	if found == plain && method != "GET" {
		found = framed
	}
	return found, length + int64(len(data)-len(rest))
}

func asString(data []byte) string { return unsafe.String(unsafe.SliceData(data), len(data)) }

// learnFields is parseFields on a copy, where that is small enough to keep.
func (r *Request) learnFields(text string) (found verdict, length int64) {
	r.SameFields, r.known = false, r.known[:0]
	end := strings.Index(text[:min(len(text), firstBufferSize)], "\r\n\r\n")
	if end < 0 {
		return r.parseFields(text)
	}
	r.known = append(r.known, text[:end+4]...)
	if found, length = r.parseFields(asString(r.known)); found != plain {
		r.known = r.known[:0]
	}
	return found, length
}

// parseFields reads the header lines. length is theirs, the blank line's and the body's.
func (r *Request) parseFields(text string) (found verdict, length int64) {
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
		if colon < 0 || !isToken(line[:colon]) || hasControl(line[colon:]) || len(r.Fields) == maxFields {
			return unframed, 0
		}
		r.Fields = append(r.Fields, Field{line[:colon], trimSpaces(line[colon+1:])})
	}
}

// framing reads the headers that decide where the request ends and what becomes of the connection.
func (r *Request) framing() (found verdict, bodyLength int64) {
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

func cutLine(text string) (line, rest string, found verdict) {
	end := strings.IndexByte(text, '\n')
	switch {
	case end < 0:
		return "", "", incomplete
	case end == 0 || text[end-1] != '\r':
		return "", "", unframed
	}
	return text[:end-1], text[end+1:], plain
}

var tokenBytes = func() (table [256]bool) {
	for b := range table {
		table[b] = httpguts.IsTokenRune(rune(b))
	}
	return table
}()

func isToken(text string) bool {
	for i := range len(text) {
		if !tokenBytes[text[i]] {
			return false
		}
	}
	return text != ""
}

// isPlainTarget accepts a path and query of visible ASCII whose path has only whole escapes.
func isPlainTarget(target string) bool {
	inPath := true
	for i := range len(target) {
		switch b := target[i]; {
		case b <= ' ' || b >= 0x7f:
			return false
		case b == '?':
			inPath = false
		case b == '%' && inPath && (i+2 >= len(target) || !isHex(target[i+1]) || !isHex(target[i+2])):
			return false
		}
	}
	return target != "" && target[0] == '/'
}

func isHex(b byte) bool { return b-'0' < 10 || b|0x20-'a' < 6 }

// hasControl looks for a byte below 0x20, tab included, or 0x7f; eight bytes at a time.
func hasControl(s string) bool {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	for ; len(s) >= 8; s = s[8:] {
		word := uint64(s[0]) | uint64(s[1])<<8 | uint64(s[2])<<16 | uint64(s[3])<<24 |
			uint64(s[4])<<32 | uint64(s[5])<<40 | uint64(s[6])<<48 | uint64(s[7])<<56
		deletes := word ^ 0x7f*ones
		if ((word-0x20*ones)&^word|(deletes-ones)&^deletes)&highs != 0 {
			return true
		}
	}
	for i := range len(s) {
		if s[i] < ' ' || s[i] == 0x7f {
			return true
		}
	}
	return false
}

func trimSpaces(s string) string {
	for s != "" && s[0] == ' ' {
		s = s[1:]
	}
	for s != "" && s[len(s)-1] == ' ' {
		s = s[:len(s)-1]
	}
	return s
}

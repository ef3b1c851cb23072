package fastpath

import (
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/net/http/httpguts"
)

const maxFields = 64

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
	sameFields := length > 0 && strings.HasPrefix(rest, asString(r.lastFields))
	if !sameFields {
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
	found, length = r.parseFields(asString(r.lastFields))
	if found != plain {
		r.lastFields = r.lastFields[:0]
	}
	return found, length
}

// parseFields reads the header lines. length is theirs, the blank line's and the body's.
func (r *Request) parseFields(text string) (found kind, length int64) {
	r.Fields = r.Fields[:0]
	for rest := text; ; {
		var line string
		line, rest, found = cutLine(rest)
		if found != plain {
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
			hosts++
			if !httpguts.ValidHostHeader(f.Value) {
				return unframed, 0
			}
		case Is(f.Name, "connection"):
			if !strings.EqualFold(f.Value, "keep-alive") {
				found = framed
			}
		case Is(f.Name, "content-length"):
			n, err := strconv.ParseUint(f.Value, 10, 60)
			lengths++
			if err != nil || lengths > 1 {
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

// cutLine finds plain for a line that ends in CRLF, unframed for one that ends in a bare LF, and otherwise incomplete.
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

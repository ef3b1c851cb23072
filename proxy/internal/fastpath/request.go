package fastpath

import (
	"net/netip"
	"strings"
	"time"
)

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

// Is compares a Field's name with one in lower case.
func Is(name, lower string) bool { return len(name) == len(lower) && strings.EqualFold(name, lower) }

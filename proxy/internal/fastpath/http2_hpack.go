package fastpath

import (
	"encoding/binary"
	"slices"
	"strings"
)

const (
	staticTableLength = 61
	// status200Index is the static table's entry for ":status: 200".
	status200Index = 8
	// maxTableLines keeps every index within one byte, and the search short.
	maxTableLines = 32
)

// headerEncoder turns header lines into HPACK (RFC 7541). It is quicker than hpack.Encoder because it knows our
// answers: the lines that all tiles share go into the table, which never evicts, and the rest are sent as they are.
type headerEncoder struct {
	table []string // oldest first
	size  int      // as HPACK counts it
	// A client that wants a table below the default size gets none, and mustClear says that it has yet to be told.
	noTable, mustClear bool
}

func (e *headerEncoder) limitTable(size uint32) {
	if size < defaultTableSize {
		*e = headerEncoder{noTable: true, mustClear: true}
	}
}

// forgetTable need not tell the client, whose table evicts the forgotten lines before any that are added later.
func (e *headerEncoder) forgetTable() { e.table, e.size = nil, 0 }

// appendBlock takes lines as in Answer.Header.
func (e *headerEncoder) appendBlock(b []byte, status int, lines string) []byte {
	if e.mustClear {
		b, e.mustClear = append(b, 0x20), false // a table size of 0
	}
	switch status {
	case trailersStatus:
	case 200:
		b = append(b, 0x80|status200Index)
	default:
		b = appendStatus(append(b, status200Index, 3), status) // that entry's name, with a value of three bytes
	}
	for lines != "" {
		end := strings.IndexByte(lines, '\n')
		b, lines = e.appendLine(b, lines[:end-1]), lines[end+1:]
	}
	return b
}

func (e *headerEncoder) appendLine(b []byte, line string) []byte {
	colon := strings.IndexByte(line, ':')
	name, value := line[:colon], line[colon+2:]
	index, isShared := describeField(name)
	if index != 0 {
		return appendString(appendInteger(b, 0x0f, index), value)
	}
	representation := byte(0) // a literal, not added to the table
	if isShared {
		if i := slices.Index(e.table, line); i >= 0 {
			return append(b, 0x80|byte(staticTableLength+len(e.table)-i))
		}
		if size := e.size + len(name) + len(value) + fieldOverhead; !e.noTable && size <= defaultTableSize && len(e.table) < maxTableLines {
			e.table, e.size, representation = append(e.table, strings.Clone(line)), size, 0x40
		}
	}
	b = appendString(append(b, representation), name)
	for i := len(b) - len(name); i < len(b); i++ {
		if b[i]-'A' < 26 {
			b[i] += 'a' - 'A'
		}
	}
	return appendString(b, value)
}

// describeField gives the static table's index for a name whose value changes from tile to tile, or reports one whose value tiles share.
func describeField(name string) (index int, isShared bool) {
	switch name {
	case "Age":
		return 21, false
	case "Cache-Control":
		return 24, false
	case "Content-Length":
		return 28, false
	case "Date":
		return 33, false
	case "Etag":
		return 34, false
	case "Content-Type", "Content-Encoding", "Vary", "X-Cache":
		return 0, true
	}
	return 0, strings.HasPrefix(name, "Access-Control-")
}

func appendString(b []byte, s string) []byte { return append(appendInteger(b, 0x7f, len(s)), s...) }

// appendInteger writes n into a first byte that holds up to limit, and what is over into further bytes.
func appendInteger(b []byte, limit, n int) []byte {
	if n < limit {
		return append(b, byte(n))
	}
	return binary.AppendUvarint(append(b, byte(limit)), uint64(n-limit))
}

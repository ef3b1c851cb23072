package fastpath

import (
	"cmp"
	"net/url"
	"slices"
	"strings"
	"sync"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

const (
	// fieldOverhead is what HPACK counts for a field, besides its name and value.
	fieldOverhead = 32
	// maxHeaderList is net/http's limit. Past it the answer is 431.
	maxHeaderList = MaxHeadBytes + 10*fieldOverhead
	// maxHeaderBlock bounds the headers as they are sent. Past it we stop decoding, so the connection has to end.
	maxHeaderBlock = 32 << 10
)

// streamRequest is a request's head.
type streamRequest struct {
	method, scheme, authority, path string
	list                            *fieldList
}

// fieldList is a request's fields, but for the pseudo-headers. They never change, so that
// requests can share a list: a map client sends the same fields with every tile.
type fieldList struct {
	fields []Field
	// size is its memory, which the backlog counts once for all its waiters: the waiting streams that share it.
	size, waiters int
	host          string // the first
	// forbidden names a field that HTTP/2 does not allow. The answer is then 400.
	forbidden           string
	malformed, tooLarge bool
}

// connectionFields are about one HTTP/1.1 connection, and have no place in HTTP/2.
var connectionFields = []string{"connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade"}

func newFieldList(fields []Field, size int) *fieldList {
	l := &fieldList{fields: fields, size: size + (cap(fields)-len(fields))*fieldOverhead}
	var sawHost, sawTE bool
	for _, f := range fields {
		switch {
		case !httpguts.ValidHeaderFieldName(f.Name) || f.Name != strings.ToLower(f.Name) || !httpguts.ValidHeaderFieldValue(f.Value):
			l.malformed = true
		case f.Name == "host" && !sawHost:
			l.host, sawHost = f.Value, true
		case slices.Contains(connectionFields, f.Name):
			l.forbidden = f.Name
		case f.Name == "te" && !sawTE && (f.Value == "trailers" || f.Value == ""):
			sawTE = true
		case f.Name == "te":
			l.forbidden = f.Name
		}
	}
	return l
}

// headerBlock decodes a request's head or trailers, frame by frame.
type headerBlock struct {
	// decoder is nil before the first block, and after shrink, which leaves its table in packedTable.
	decoder     *hpack.Decoder
	packedTable []byte
	// id is the stream's, and 0 between blocks.
	id                       uint32
	endsStream, hasPlainPath bool
	// isBroken says that a pseudo-header is unknown, repeated or late, or that the stream depends on itself.
	isBroken bool
	// length counts the block's bytes, and size its fields as HPACK does.
	length, size int
	pseudo       uint8 // a bit for each that was seen
	// Until end, request.list is still the previous block's, and this block's fields are compared with it. matched
	// counts those that are the same. From the first that differs, changed has all of this block's fields.
	request streamRequest
	matched int
	changed []Field
	token   knownToken
}

func (b *headerBlock) isOpen() bool { return b.id != 0 }

func (b *headerBlock) begin(id uint32, endsStream bool) {
	if b.decoder == nil {
		b.decoder = hpack.NewDecoder(defaultTableSize, b.add)
		b.decoder.SetMaxStringLength(maxHeaderBlock)
		_, _ = b.decoder.DecodeFull(b.packedTable) // which is our own
	}
	*b = headerBlock{decoder: b.decoder, token: b.token, request: streamRequest{list: b.request.list}, id: id, endsStream: endsStream}
}

var expandedBlocks = sync.Pool{New: func() any { return new([]byte) }}

// decode takes one frame's part of the block.
func (b *headerBlock) decode(fragment []byte, last bool) error {
	b.length += len(fragment)
	if b.length > maxHeaderBlock {
		return connectionError{http2.ErrCodeEnhanceYourCalm, "a header block is over 32 KiB"}
	}
	if isWhole := last && len(fragment) == b.length; isWhole && b.token.code != nil {
		buffer := expandedBlocks.Get().(*[]byte)
		defer expandedBlocks.Put(buffer)
		var found bool
		if *buffer, found = b.token.expand((*buffer)[:0], fragment); found {
			fragment = *buffer
		}
	}
	_, err := b.decoder.Write(fragment)
	if err == nil && last {
		err = b.decoder.Close()
	}
	if err != nil {
		return connectionError{http2.ErrCodeCompression, "a header block cannot be decoded"}
	}
	return nil
}

// add takes each field from the decoder.
func (b *headerBlock) add(f hpack.HeaderField) {
	name, value, last := f.Name, f.Value, b.request.list.fields
	b.token.notice(name, value)
	b.size += len(name) + len(value) + fieldOverhead
	switch {
	case b.size > maxHeaderList:
	case strings.HasPrefix(name, ":"):
		b.addPseudo(name, value)
	case b.changed != nil:
		b.changed = append(b.changed, Field{name, value})
	case b.matched < len(last) && last[b.matched].Name == name && last[b.matched].Value == value:
		b.matched++
	default:
		b.changed = append(append(make([]Field, 0, len(last)+1), last[:b.matched]...), Field{name, value})
	}
}

func (b *headerBlock) addPseudo(name, value string) {
	var bit uint8
	switch r := &b.request; name {
	case ":method":
		r.method, bit = value, 1
	case ":scheme":
		r.scheme, bit = value, 2
	case ":authority":
		r.authority, bit = value, 4
	case ":path":
		r.path, bit = value, 8
		b.hasPlainPath = isPlainTarget(value)
	}
	afterFields := b.matched > 0 || b.changed != nil
	b.isBroken = b.isBroken || bit == 0 || b.pseudo&bit != 0 || afterFields
	b.pseudo |= bit
}

// end completes b.request, and returns its stream's id.
func (b *headerBlock) end() (id uint32) {
	switch last := b.request.list; {
	case b.size > maxHeaderList:
		b.request.list = &fieldList{tooLarge: true}
	case b.changed != nil || last.tooLarge:
		b.request.list = newFieldList(b.changed, b.size)
	case b.matched < len(last.fields):
		b.request.list = newFieldList(slices.Clone(last.fields[:b.matched]), b.size)
	}
	b.request.authority = cmp.Or(b.request.authority, b.request.list.host)
	id, b.id, b.length = b.id, 0, 0
	return id
}

// isWellFormed allows the requests that net/http does.
func (b *headerBlock) isWellFormed() bool {
	r, l := &b.request, b.request.list
	switch {
	case b.isBroken || l.malformed || !httpguts.ValidHeaderFieldValue(r.authority):
		return false
	case l.tooLarge:
		return true
	case r.method == "CONNECT":
		return r.authority != "" && r.scheme == "" && r.path == ""
	case r.scheme != "https" && r.scheme != "http", strings.Contains(r.authority, "@"):
		return false
	}
	return r.method != "" && httpguts.ValidHeaderFieldValue(r.method) && (b.hasPlainPath || r.url() != nil)
}

// isPlain reports a well-formed request that the Responder may answer.
func (b *headerBlock) isPlain() bool {
	l := b.request.list
	return b.request.method == "GET" && b.endsStream && b.hasPlainPath && l.forbidden == "" && !l.tooLarge
}

// areTrailers reports whether the block may end a request's body.
func (b *headerBlock) areTrailers() bool {
	l := b.request.list
	isForbidden := func(f Field) bool { return !httpguts.ValidTrailerHeader(f.Name) }
	return b.endsStream && b.pseudo == 0 && !b.isBroken && !l.malformed && !slices.ContainsFunc(l.fields, isForbidden)
}

// url returns nil if the path is malformed.
func (r *streamRequest) url() *url.URL {
	if r.method == "CONNECT" {
		return &url.URL{Host: r.authority}
	}
	parsed, _ := url.ParseRequestURI(r.path)
	return parsed
}

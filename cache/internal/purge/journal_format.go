package purge

import (
	"encoding/binary"

	"foretile/internal/codec"
)

// The rule file is a header and then entries. The header says how long the file is, so an
// append that a crash cut short is ignored, while any other loss shows as damage.
// docs/formats/purge.md gives the layout.
const (
	magic          = "FTPURGE"
	journalVersion = 2
)

// headerSize is that of a version's header. Version 1 lacks the history.
func headerSize(version byte) int {
	if version == 1 {
		return len(magic) + 1 + 4 + 3*8
	}
	return len(magic) + 1 + 4 + 5*8
}

type header struct {
	version        byte
	length         int64
	distrustBefore int64 // disk tiles fetched up to then may have been purged by rules that were lost
	horizon        int64 // see Store.horizon
	history        savedHistory
}

func (h header) bytes() []byte {
	b := append([]byte(magic), journalVersion, 0, 0, 0, 0)
	for _, n := range [...]int64{h.length, h.distrustBefore, h.horizon, h.history.began, h.history.starts} {
		b = binary.BigEndian.AppendUint64(b, uint64(n))
	}
	codec.SetChecksum(b[len(magic)+1:])
	return b
}

// entriesOf returns the rules' entries in pieces, so that megabytes of merged lists are not copied.
func entriesOf(rules []*rule) (pieces [][]byte, length int64) {
	var piece []byte
	for _, r := range rules {
		start, encoded := len(piece), r.encodedArea()
		piece = append(piece, make([]byte, 8)...)
		for _, n := range [...]int64{r.cutoff, r.version, r.lag} {
			piece = binary.BigEndian.AppendUint64(piece, uint64(n))
		}
		piece = r.appendHead(piece, encoded)
		size := len(piece) - start + len(encoded)
		binary.BigEndian.PutUint32(piece[start:], uint32(size))
		codec.SetChecksum(piece[start+4:], encoded)
		length += int64(size)
		if r.lists != nil {
			pieces, piece = append(pieces, piece, encoded), nil
		} else {
			piece = append(piece, encoded...)
		}
	}
	return append(pieces, piece), length
}

func parseHeader(file []byte) (h header, ok bool) {
	if len(file) <= len(magic) {
		return header{}, false
	}
	h.version = file[len(magic)]
	in := codec.Open(file[:min(headerSize(h.version), len(file))], magic+string(h.version))
	h.length, h.distrustBefore, h.horizon = in.Int64(), in.Int64(), in.Int64()
	if h.version > 1 {
		h.history = savedHistory{in.Int64(), in.Int64()}
	}
	return h, !in.Failed() && h.version >= 1 && h.version <= journalVersion && h.length >= int64(headerSize(h.version))
}

// parseJournal returns, even with an error, the rules before the damage.
func parseJournal(file []byte) (h header, rules []*rule, err error) {
	h, ok := parseHeader(file)
	if !ok {
		return header{}, nil, errUnreadable
	}
	entries := codec.NewReader(file[headerSize(h.version):min(h.length, int64(len(file)))])
	for at := int64(headerSize(h.version)); at < h.length; {
		size := int64(entries.Uint32()) // these four bytes included
		if size < 4 || size-4 > int64(entries.Len()) {
			return h, rules, errUnreadable
		}
		entry := codec.Open(entries.Bytes(int(size-4)), "")
		cutoff, version, lag := entry.Int64(), entry.Int64(), int64(0)
		if h.version > 1 {
			lag = entry.Int64()
		}
		r, err := parseRecord(entry.Bytes(entry.Len())) // a damaged entry has no bytes left, which is an error
		if err != nil {
			return h, rules, err
		}
		r.cutoff, r.version, r.lag = cutoff, version, lag
		rules, at = append(rules, r), at+size
	}
	return h, rules, nil
}

package mbtiles

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
)

// HeaderSize is the length of an SQLite database's header.
const HeaderSize = 100

const sqliteMagic = "SQLite format 3\x00"

// Header is what the first bytes of a database say about it.
type Header struct {
	// Commits goes up with each transaction, unless the database UsesWAL.
	Commits uint32
	// UsesWAL says that its latest transactions may be in a second file, whose name is its own and WALSuffix.
	UsesWAL bool
}

// WALSuffix ends the name of a database's write-ahead log.
const WALSuffix = "-wal"

// ParseHeader reads the start of a file of the given size. It refuses one that is not a whole
// database, unless hasWAL says that the missing pages may be in a write-ahead log.
func ParseHeader(start []byte, size int64, hasWAL bool) (Header, error) {
	switch {
	case len(start) == 0:
		return Header{}, errors.New("it is empty")
	case bytes.HasPrefix(start, []byte("PMTiles")):
		return Header{}, errors.New("it is PMTiles, not MBTiles: its name must end in .pmtiles")
	case !bytes.HasPrefix(start, []byte(sqliteMagic)) && !bytes.HasPrefix([]byte(sqliteMagic), start):
		return Header{}, errors.New("it is not MBTiles: it is not an SQLite database")
	case len(start) < HeaderSize:
		return Header{}, fmt.Errorf("it is cut short: it has only %d bytes", len(start))
	}
	number := func(at int) uint32 { return binary.BigEndian.Uint32(start[at:]) }
	h := Header{Commits: number(24), UsesWAL: start[19] == 2}
	pageSize := int64(binary.BigEndian.Uint16(start[16:]))
	if pageSize == 1 {
		pageSize = 1 << 16
	}
	// Writers from before 2010 do not keep the number of pages, nor the second copy of Commits.
	if whole := pageSize * int64(number(28)); number(92) == h.Commits && size < whole && !hasWAL {
		return h, fmt.Errorf("it is cut short: it has %d of the %d bytes that its header gives", size, whole)
	}
	return h, nil
}

package disk

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"syscall"
)

const segmentSuffix = ".seg"

// segment is one open file of the log. Readers use only id, file, raw and fd.
type segment struct {
	id   uint32
	file *os.File
	raw  syscall.RawConn

	// closing keeps the file open while a reader uses fd.
	closing sync.RWMutex
	closed  bool
	fd      uintptr

	salt  salt
	size  int64 // with the frames that wait in the batch, and with the table once it is sealed
	tiles int   // replaced ones included
	// entries is the table of a segment that is not yet sealed.
	entries []entry
	sealed  bool
}

func newSegment(id uint32, file *os.File) *segment {
	raw, _ := file.SyscallConn() // fails only for a nil file
	return &segment{id: id, file: file, raw: raw, fd: file.Fd()}
}

func segmentName(id uint32) string { return fmt.Sprintf("%010d%s", id, segmentSuffix) }

func parseSegmentName(name string) (uint32, bool) {
	id, err := strconv.ParseUint(strings.TrimSuffix(name, segmentSuffix), 10, 32)
	return uint32(id), err == nil && name == segmentName(uint32(id))
}

// cost is the room that the segment takes, with its table whether written or not.
func (s *segment) cost() int64 {
	if s.sealed {
		return wholeBlocks(s.size)
	}
	return wholeBlocks(s.size + tableSize(len(s.entries)))
}

func (s *segment) table() ([]entry, error) {
	if s.sealed {
		return readTable(s.file, s.size, s.salt)
	}
	return s.entries, nil
}

func (s *segment) locate(e entry) location { return location{s.id, e.offset, e.length} }

func (s *segment) close() {
	s.closing.Lock()
	s.closed = true
	s.closing.Unlock() // first, or a disk that hangs would hold up readers
	_ = s.file.Close() // a write that is lost here is a miss later
}

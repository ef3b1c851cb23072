package trace

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"fmt"
	"io"
	"iter"
	"slices"

	"foretile/tile"
)

const (
	// runLength is how many requests are sorted in memory at once: 6 MB of them.
	runLength  = 1 << 17
	recordSize = 8 + 8 + 4 + tile.KeySize
)

// sorter puts any number of requests in time order. Each full run is sorted and written to a
// temporary file, and the runs are merged at the end.
type sorter struct {
	pending []Request
	spilled *file
	runs    int64
}

func (s *sorter) add(request Request) error {
	s.pending = append(s.pending, request)
	if len(s.pending) < runLength {
		return nil
	}
	if err := s.spill(); err != nil {
		return fmt.Errorf("sorting by time needs room in the temporary directory: %w", err)
	}
	return nil
}

func (s *sorter) sortPending() {
	slices.SortStableFunc(s.pending, func(a, b Request) int { return cmp.Compare(a.Time, b.Time) })
}

func (s *sorter) spill() (err error) {
	if s.spilled == nil {
		if s.spilled, err = createTemporary("sorted runs"); err != nil {
			return err
		}
	}
	s.sortPending()
	out := bufio.NewWriterSize(s.spilled, 64<<10)
	record := make([]byte, 0, recordSize)
	for _, request := range s.pending {
		record = binary.BigEndian.AppendUint64(record[:0], uint64(request.Time))
		record = binary.BigEndian.AppendUint64(record, request.Client)
		record = binary.BigEndian.AppendUint32(record, request.Bytes)
		_, _ = out.Write(request.Key.Append(record)) // Flush reports any error
	}
	s.pending = s.pending[:0]
	s.runs++
	return out.Flush()
}

// drain yields all that was added, in time order.
func (s *sorter) drain(yield func(Request) bool) (err error) {
	const runSize = int64(runLength * recordSize)
	var runs []iter.Seq[Request]
	for i := range s.runs {
		runs = append(runs, func(yield func(Request) bool) {
			err = cmp.Or(readRun(io.NewSectionReader(s.spilled, i*runSize, runSize), yield), err)
		})
	}
	s.sortPending()
	merge(append(runs, slices.Values(s.pending)), yield)
	return err
}

func readRun(run io.Reader, yield func(Request) bool) error {
	in := bufio.NewReader(run)
	record := make([]byte, recordSize)
	for range runLength {
		if _, err := io.ReadFull(in, record); err != nil {
			return fmt.Errorf("reading sorted requests back: %w", err)
		}
		request := Request{
			Time:   int64(binary.BigEndian.Uint64(record)),
			Client: binary.BigEndian.Uint64(record[8:]),
			Bytes:  binary.BigEndian.Uint32(record[16:]),
			Key:    tile.DecodeKey(record[20:]),
		}
		if !yield(request) {
			break
		}
	}
	return nil
}

func (s *sorter) close() {
	if s.spilled != nil {
		s.spilled.close()
	}
	*s = sorter{}
}

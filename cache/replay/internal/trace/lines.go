package trace

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxLine is the longest line that is read, in bytes.
const maxLine = 64 << 10

var byteOrderMark = []byte("\ufeff")

// otherContainers are formats that people may pass by mistake, by their first bytes.
var otherContainers = map[string]string{
	"PK\x03\x04": "a zip archive or a spreadsheet", "\xfd7zXZ": "compressed with xz",
	"\x28\xb5\x2f\xfd": "compressed with zstd", "BZh9": "compressed with bzip2",
}

// decode undoes gzip, and turns UTF-16 that starts with a byte order mark into UTF-8.
func decode(r io.Reader) (*bufio.Reader, error) {
	in := bufio.NewReader(r)
	if start, _ := in.Peek(2); string(start) == "\x1f\x8b" {
		unzipped, err := gzip.NewReader(in)
		if err != nil {
			return nil, fmt.Errorf("damaged gzip header: %w", err)
		}
		in = bufio.NewReader(unzipped)
	}
	start, err := in.Peek(6)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if bytes.HasPrefix(start, []byte("PAR1\x15")) {
		return nil, errors.New("the file is Parquet: convert it to JSON lines, or have CloudFront write w3c, plain or json")
	}
	for magic, what := range otherContainers {
		if bytes.HasPrefix(start, []byte(magic)) {
			return nil, fmt.Errorf("the file is %s: unpack it, or save it as CSV (only gzip is read directly)", what)
		}
	}
	return bufio.NewReader(transform.NewReader(in, unicode.BOMOverride(transform.Nop))), nil
}

// lineSplitter ends lines at LF, CRLF or CR. It gives an overlong line as an empty
// one, with tooLong set.
type lineSplitter struct{ discarding, tooLong bool }

func (s *lineSplitter) split(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := bytes.IndexByte(data, '\n')
	if end < 0 {
		end = len(data)
	}
	if cr := bytes.IndexByte(data[:end], '\r'); cr >= 0 {
		end = cr
	}
	// A CR at the end of the buffer may be half of a CRLF.
	unfinished := end == len(data) || (end == len(data)-1 && data[end] == '\r')
	switch {
	case atEOF && len(data) == 0 && !s.discarding:
		return 0, nil, nil
	case unfinished && !atEOF && end > maxLine:
		s.discarding = true
		return end, nil, nil
	case unfinished && !atEOF:
		return 0, nil, nil
	}
	advance = min(end+1, len(data))
	if bytes.HasPrefix(data[end:], []byte("\r\n")) {
		advance++
	}
	s.tooLong, s.discarding = s.discarding || end > maxLine, false
	if s.tooLong {
		return advance, []byte{}, nil
	}
	return advance, data[:end], nil
}

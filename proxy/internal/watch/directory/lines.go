package directory

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"foretile/tile"
	"foretile/tile/area"
)

const maxLineBytes = 4096

var errLongLine = fmt.Errorf("the line is longer than %d bytes: write one z/x/y a line", maxLineBytes)

// A line lasts until the next is read.
type line struct {
	text   []byte // cut off past maxLineBytes
	length int64  // line ending included
	ended  bool   // false for what follows the last line ending, which may be nothing
}

func (l line) parse() (c tile.Coord, listed bool, err error) {
	if len(l.text) > maxLineBytes {
		return c, false, errLongLine
	}
	return area.ParseTileLine(string(l.text))
}

// lineReader splits text at LF, CRLF or CR, in bounded memory.
type lineReader struct {
	text   *bufio.Reader
	buffer []byte
}

// newLineReader starts at an offset in a file's decoded text.
func newLineReader(whole *io.SectionReader, offset int64) (*lineReader, error) {
	var first [1]byte
	if _, err := whole.ReadAt(first[:], 0); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if first[0] < 0x80 { // no byte order mark, so the text is the file's own bytes
		return &lineReader{text: bufio.NewReader(io.NewSectionReader(whole, offset, whole.Size()-offset))}, nil
	}
	text := transform.NewReader(whole, unicode.BOMOverride(transform.Nop))
	_, err := io.Copy(io.Discard, io.LimitReader(text, offset))
	return &lineReader{text: bufio.NewReader(text)}, err
}

func (r *lineReader) next() (line, error) {
	r.buffer = r.buffer[:0]
	for length := int64(0); ; length++ {
		b, err := r.text.ReadByte()
		switch {
		case errors.Is(err, io.EOF):
			return line{text: r.buffer, length: length}, nil
		case err != nil:
			return line{}, err
		case b == '\r' && r.comesNext('\n'): // the LF ends the line
		case b == '\r' || b == '\n':
			return line{text: r.buffer, length: length + 1, ended: true}, nil
		case len(r.buffer) <= maxLineBytes:
			r.buffer = append(r.buffer, b)
		}
	}
}

func (r *lineReader) comesNext(b byte) bool {
	ahead, _ := r.text.Peek(1)
	return len(ahead) == 1 && ahead[0] == b
}

package follow

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
)

// maxEventBytes is several times what the largest event of a parent's takes.
const maxEventBytes = 1 << 20

var errTooLong = fmt.Errorf("an event is over %d bytes", maxEventBytes)

// A message is a comment, or the data of an unnamed event.
type message struct {
	text      []byte
	isComment bool
}

// reader reads server-sent events. It gives comments too, which libraries drop, since they say whom the parent follows.
type reader struct {
	lines *bufio.Scanner
	// data and name are those of the event that is being read.
	data []byte
	name string
}

func newReader(r io.Reader) *reader {
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, maxEventBytes)
	return &reader{lines: lines}
}

// next returns a message that is valid until the next call. An event that the stream's end cuts short is dropped.
func (r *reader) next() (message, error) {
	for r.lines.Scan() {
		line := r.lines.Bytes()
		field, value, _ := bytes.Cut(line, []byte(":"))
		value = bytes.TrimPrefix(value, []byte(" "))
		switch {
		case len(line) == 0:
			data, name := r.data, r.name
			r.data, r.name = nil, ""
			if data != nil && (name == "" || name == "message") {
				return message{text: data[:len(data)-1]}, nil
			}
		case len(field) == 0:
			return message{text: value, isComment: true}, nil
		case string(field) == "event":
			r.name = string(value)
		case string(field) != "data":
		case len(r.data)+len(value) > maxEventBytes:
			return message{}, errTooLong
		default:
			r.data = append(append(r.data, value...), '\n')
		}
	}
	switch err := r.lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return message{}, errTooLong
	case err != nil:
		return message{}, err
	}
	return message{}, io.EOF
}

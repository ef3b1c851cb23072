// Package textfile decodes text files as editors on any system save them.
package textfile

import (
	"bytes"
	"errors"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// ByteOrderMark starts many files that were saved on Windows.
const ByteOrderMark = "\ufeff"

// Decode returns a text file in UTF-8, with no byte order mark and no DOS end mark.
func Decode(file []byte) ([]byte, error) {
	if bytes.HasPrefix(file, []byte("\x1f\x8b")) || bytes.HasPrefix(file, []byte("PK\x03\x04")) {
		return nil, errors.New("the file is compressed; unpack it first")
	}
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), file)
	if err != nil || bytes.IndexByte(text, 0) >= 0 {
		return nil, errors.New("the file is not text; save it as UTF-8, or as UTF-16 with a byte order mark")
	}
	return bytes.TrimRight(bytes.TrimLeft(text, ByteOrderMark), "\x1a"), nil
}

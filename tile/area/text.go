package area

import (
	"bytes"
	"errors"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const byteOrderMark = "\ufeff"

// CheckText says why a file that starts with some bytes is not text, or returns nil.
func CheckText(start []byte) error {
	_, err := decodeText(start)
	return err
}

// decodeText returns a text file in UTF-8, with no byte order mark and no DOS end mark.
func decodeText(file []byte) ([]byte, error) {
	if bytes.HasPrefix(file, []byte("\x1f\x8b")) || bytes.HasPrefix(file, []byte("PK\x03\x04")) {
		return nil, errors.New("the file is compressed; unpack it first")
	}
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), file)
	if err != nil || bytes.IndexByte(text, 0) >= 0 {
		return nil, errors.New("the file is not text; save it as UTF-8, or as UTF-16 with a byte order mark")
	}
	return bytes.TrimRight(bytes.TrimLeft(text, byteOrderMark), "\x1a"), nil
}

package area

import (
	"bytes"
	"errors"

	"golang.org/x/text/encoding/unicode"
)

const byteOrderMark = "\ufeff"

// decodeText returns a text file in UTF-8, with no byte order mark and no DOS end mark.
func decodeText(file []byte) ([]byte, error) {
	starts := func(prefix string) bool { return bytes.HasPrefix(file, []byte(prefix)) }
	if starts("\x1f\x8b") || starts("PK\x03\x04") {
		return nil, errors.New("the file is compressed; unpack it first")
	}
	big := starts("\xfe\xff") || starts("\x00")
	if big || starts("\xff\xfe") || len(file) > 1 && file[1] == 0 {
		order := unicode.LittleEndian
		if big {
			order = unicode.BigEndian
		}
		var err error
		if file, err = unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(file); err != nil {
			return nil, errors.New("the file is not text")
		}
	}
	return bytes.TrimRight(bytes.TrimLeft(file, byteOrderMark), "\x1a"), nil
}

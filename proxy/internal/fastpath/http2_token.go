package fastpath

import (
	"encoding/binary"
	"strings"

	"golang.org/x/net/http2/hpack"
)

// Shorter tokens are cheap enough to decode, and longer ones too large to keep for each connection.
const minKnownToken, maxKnownToken = 100, 4 << 10

// knownToken saves decoding the token that a browser repeats in every request, in Authorization or at the end of
// the path. HPACK's table cannot hold a part of a path, and decoding a JWT's Huffman code doubles the cost of a hit.
type knownToken struct {
	text string
	// code is the text's Huffman code, which has so many bits before its padding. It is nil until the text has come twice.
	code []byte
	bits int
}

// huffmanBits has the length of each byte's code: eight of them fill that many bytes.
var huffmanBits = func() (bits [256]uint8) {
	for b := range bits {
		bits[b] = uint8(hpack.HuffmanEncodeLength(strings.Repeat(string([]byte{byte(b)}), 8)))
	}
	return bits
}()

func countHuffmanBits(text string) (bits int) {
	for i := range len(text) {
		bits += int(huffmanBits[text[i]])
	}
	return bits
}

// notice is told of each decoded field.
func (t *knownToken) notice(name, value string) {
	if len(value) < minKnownToken || name != "authorization" && name != ":path" {
		return
	}
	if name == ":path" {
		_, value, _ = strings.Cut(value, "key=")
	}
	switch {
	case len(value) < minKnownToken || len(value) > maxKnownToken:
	case value != t.text:
		*t = knownToken{text: value}
	case t.code == nil:
		t.text, t.code, t.bits = strings.Clone(value), hpack.AppendHuffmanString(nil, value), countHuffmanBits(value)
	}
}

// expand appends to out a header block that means the same as the given one, but has the string that
// ends in the token as plain text. It reports false if there is no such string, or the block is malformed.
func (t *knownToken) expand(out, block []byte) (_ []byte, found bool) {
	for rest := block; len(rest) > 0; {
		var stringCount int
		if stringCount, rest = readFieldStart(rest); stringCount < 0 {
			return out, false
		}
		for range stringCount {
			length, data := readInteger(rest, 7)
			if length < 0 || length > len(data) {
				return out, false
			}
			if isHuffman := rest[0]&0x80 != 0; isHuffman {
				if start, ends := t.cutFrom(data[:length]); ends {
					out = appendInteger(append(out, block[:len(block)-len(rest)]...), 0x7f, len(start)+len(t.text))
					return append(append(append(out, start...), t.text...), data[length:]...), true
				}
			}
			rest = data[length:]
		}
	}
	return out, false
}

// readFieldStart reads up to a field's strings, and says how many follow (RFC 7541, section 6), or -1.
func readFieldStart(block []byte) (stringCount int, rest []byte) {
	prefixBits, isLiteral := 4, true
	switch first := block[0]; {
	case first&0x80 != 0: // an entry of the table
		prefixBits, isLiteral = 7, false
	case first&0x40 != 0:
		prefixBits = 6
	case first&0x20 != 0: // a new size for the table
		prefixBits, isLiteral = 5, false
	}
	switch nameIndex, rest := readInteger(block, prefixBits); {
	case nameIndex < 0:
		return -1, nil
	case !isLiteral:
		return 0, rest
	case nameIndex == 0:
		return 2, rest
	default:
		return 1, rest
	}
}

// readInteger returns -1 for one that is cut off, or longer than any that a block within our limits needs.
func readInteger(data []byte, prefixBits int) (n int, rest []byte) {
	if len(data) == 0 {
		return -1, nil
	}
	mask := 1<<prefixBits - 1
	if n = int(data[0]) & mask; n < mask {
		return n, data[1:]
	}
	more, size := binary.Uvarint(data[1:])
	if size <= 0 || size > 3 {
		return -1, nil
	}
	return mask + int(more), data[1+size:]
}

// cutFrom decodes what comes before the token in a Huffman code, and reports whether the code ends in the token.
func (t *knownToken) cutFrom(code []byte) (start string, ends bool) {
	for padding := range 8 {
		startBits := 8*len(code) - padding - t.bits
		if startBits < 0 || !t.isAt(code[startBits/8:], startBits%8) {
			continue
		}
		startCode := append([]byte(nil), code[:(startBits+7)/8]...)
		if spare := 8*len(startCode) - startBits; spare > 0 {
			startCode[len(startCode)-1] |= 1<<spare - 1 // padding is ones
		}
		start, err := hpack.HuffmanDecodeToString(startCode)
		// The same bits mean something else if they begin in the middle of another byte's code.
		return start, err == nil && countHuffmanBits(start) == startBits
	}
	return "", false
}

// isAt reports whether all of code, less its first few bits, is the token's code and padding.
func (t *knownToken) isAt(code []byte, skippedBits int) bool {
	want := t.code
	for len(code) > 8 && len(want) >= 8 {
		if binary.BigEndian.Uint64(code)<<skippedBits|uint64(code[8])>>(8-skippedBits) != binary.BigEndian.Uint64(want) {
			return false
		}
		code, want = code[8:], want[8:]
	}
	for i := range code {
		if code[i]<<skippedBits|byteOrPadding(code, i+1)>>(8-skippedBits) != byteOrPadding(want, i) {
			return false
		}
	}
	return true
}

func byteOrPadding(code []byte, i int) byte {
	if i < len(code) {
		return code[i]
	}
	return 0xff
}

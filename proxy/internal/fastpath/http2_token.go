package fastpath

import (
	"encoding/binary"
	"hash/maphash"
	"strings"

	"golang.org/x/net/http2/hpack"

	"foretile/internal/budget"
)

// Shorter tokens are cheap enough to decode, and longer ones too large to keep for each connection.
const minKnownToken, maxKnownToken = 100, 4 << 10

// knownToken saves decoding the token that a browser repeats in every request, in Authorization or at the end of
// the path. HPACK's table cannot hold a part of a path, and decoding a JWT's Huffman code can double the cost of a hit.
type knownToken struct {
	// budget counts text and code as the connection's memory. It may be nil.
	budget *budget.Budget
	// lastHash is the hash of the last token. The token itself is kept only once it has come twice in a row.
	lastHash uint64
	text     string
	// code is the Huffman code of text, and bits is its length without the padding of its last byte.
	code []byte
	bits int
}

var tokenSeed = maphash.MakeSeed()

// huffmanBits has the length in bits of each byte's code. The library gives lengths only in bytes, so it is asked about eight copies.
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

// notice is told of each decoded field, and learns a token that repeats.
func (t *knownToken) notice(name, value string) {
	if len(value) < minKnownToken {
		return
	}
	switch name {
	case "authorization":
	case ":path":
		_, value, _ = strings.Cut(value, "key=")
	default:
		return
	}
	if len(value) < minKnownToken || len(value) > maxKnownToken || value == t.text {
		return
	}
	t.forget()
	if hash := maphash.String(tokenSeed, value); hash != t.lastHash {
		t.lastHash = hash
		return
	}
	t.text, t.bits = strings.Clone(value), countHuffmanBits(value)
	t.code = hpack.AppendHuffmanString(make([]byte, 0, (t.bits+7)/8), value)
	t.budget.Account(len(t.text) + len(t.code))
}

// forget frees the token, if there is one. A connection must call it before it ends.
func (t *knownToken) forget() {
	if t.code != nil {
		t.budget.Account(-len(t.text) - len(t.code))
		t.text, t.code = "", nil
	}
}

// expand appends to out a header block that means the same as the given one, but has the string that
// ends in the token as plain text. It reports false if there is no such string, or the block is malformed.
func (t *knownToken) expand(out, block []byte) (_ []byte, found bool) {
	for rest := block; len(rest) > 0; {
		var stringCount int
		stringCount, rest = readFieldStart(rest)
		if stringCount < 0 {
			return out, false
		}
		for range stringCount {
			length, data := readInteger(rest, 7)
			if length < 0 || length > len(data) {
				return out, false
			}
			if isHuffman := rest[0]&0x80 != 0; isHuffman {
				if start, ends := t.cutFrom(data[:length]); ends {
					before, after := block[:len(block)-len(rest)], data[length:]
					out = append(out, before...)
					out = appendInteger(out, 0x7f, len(start)+len(t.text))
					out = append(append(out, start...), t.text...)
					return append(out, after...), true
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
	case first&0x40 != 0: // a field to add to the table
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

// readInteger reads an HPACK integer. It returns -1 for one that is cut off, or longer than any that a block within our limits needs.
func readInteger(data []byte, prefixBits int) (n int, rest []byte) {
	if len(data) == 0 {
		return -1, nil
	}
	mask := 1<<prefixBits - 1
	n = int(data[0]) & mask
	if n < mask {
		return n, data[1:]
	}
	more, size := binary.Uvarint(data[1:])
	if size <= 0 || size > 3 {
		return -1, nil
	}
	return mask + int(more), data[1+size:]
}

// cutFrom decodes what comes before the token in a Huffman code, and reports whether the code ends in the token.
// Up to seven bits of padding follow the token, so there are eight places at which it may begin.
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
		shifted := binary.BigEndian.Uint64(code)<<skippedBits | uint64(code[8])>>(8-skippedBits)
		if shifted != binary.BigEndian.Uint64(want) {
			return false
		}
		code, want = code[8:], want[8:]
	}
	for i := range code {
		shifted := code[i]<<skippedBits | byteOrPadding(code, i+1)>>(8-skippedBits)
		if shifted != byteOrPadding(want, i) {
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

package fastpath

import (
	"encoding/binary"
	"strings"
)

// isPlainTarget accepts a path and query of visible ASCII whose path has only whole escapes.
func isPlainTarget(target string) bool {
	path, _, _ := strings.Cut(target, "?")
	for strings.Contains(path, "%") {
		_, path, _ = strings.Cut(path, "%")
		if len(path) < 2 || !isHex(path[0]) || !isHex(path[1]) {
			return false
		}
	}
	return strings.HasPrefix(target, "/") && isVisible(target)
}

func isHex(b byte) bool { return b >= '0' && b <= '9' || b >= 'a' && b <= 'f' || b >= 'A' && b <= 'F' }

// hasControl and isVisible test a word of eight bytes at a time, since a token makes a target or a header long.
// These constants have the lowest and the highest bit of each byte, so n*ones is a word whose bytes are all n.
const ones, highs = 0x0101010101010101, 0x8080808080808080

// anyBelow returns a word with one of highs set if, and only if, some byte is below n, which is at most 0x80.
// Subtracting n from such a byte sets its high bit, and "&^ word" discounts the bytes that had it already.
func anyBelow(word, n uint64) uint64 { return (word - n*ones) &^ word }

// hasControl looks for a byte below 0x20, tab included, or 0x7f.
func hasControl(s string) bool {
	for ; len(s) >= 8; s = s[8:] {
		word := firstWord(s)
		tooLow, deletes := anyBelow(word, 0x20), anyBelow(word^(0x7f*ones), 1) // the XOR turns 0x7f into 0
		if (tooLow|deletes)&highs != 0 {
			return true
		}
	}
	return strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r == 0x7f })
}

// isVisible reports whether every byte is from 0x21 to 0x7e.
func isVisible(s string) bool {
	for ; len(s) >= 8; s = s[8:] {
		word := firstWord(s)
		tooLow, tooHigh := anyBelow(word, 0x21), word|(word+ones) // adding 1 gives 0x7f the high bit
		if (tooLow|tooHigh)&highs != 0 {
			return false
		}
	}
	return !strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r >= 0x7f })
}

func firstWord(s string) uint64 { return binary.LittleEndian.Uint64([]byte(s[:8])) }

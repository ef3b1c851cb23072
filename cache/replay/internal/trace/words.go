package trace

import (
	"bytes"
	"strconv"
)

// cutQuoted splits off a leading string in double quotes, with backslash escapes.
// If there is none, rest is all of text.
func cutQuoted(text []byte) (inside, rest []byte, ok bool) {
	text = skipSpaces(text)
	if len(text) > 0 && text[0] == '"' {
		for i := 1; i < len(text); i++ {
			switch text[i] {
			case '\\':
				i++
			case '"':
				return text[1:i], text[i+1:], true
			}
		}
	}
	return nil, text, false
}

func skipSpaces(text []byte) []byte {
	for len(text) > 0 && text[0] == ' ' { // bytes.TrimLeft is not inlined, and this runs for every field
		text = text[1:]
	}
	return text
}

func cutWord(text []byte) (word, rest []byte) {
	word, rest, _ = bytes.Cut(skipSpaces(text), []byte(" "))
	return word, rest
}

// number reads an unsigned whole number of up to 18 digits, which always fits an int64.
func number[T string | []byte](text T) (int64, bool) {
	n, err := strconv.ParseUint(string(text), 10, 64)
	return int64(n), err == nil && len(text) <= 18
}

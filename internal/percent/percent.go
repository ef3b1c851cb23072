// Package percent reads and writes the %XX escapes of URLs.
package percent

import (
	"net/url"
	"strings"
)

// Decode undoes the escapes in text, and leaves + alone. Text with a broken escape comes back as it is.
func Decode(text string) string {
	if strings.IndexByte(text, '%') >= 0 { // the quick way out, as every hit comes through here
		if plain, err := url.PathUnescape(text); err == nil {
			return plain
		}
	}
	return text
}

// Encode makes text safe both as a path segment and as a query value. Stored keys depend on it.
func Encode(text string) string { return EncodeExcept(text, "-._~:,@") }

// EncodeExcept escapes every byte but letters, digits and those in safe.
func EncodeExcept(text, safe string) string {
	const digits = "0123456789ABCDEF"
	b := make([]byte, 0, 64)
	for i := range len(text) {
		c := text[i]
		if c|0x20 >= 'a' && c|0x20 <= 'z' || c >= '0' && c <= '9' || strings.IndexByte(safe, c) >= 0 {
			b = append(b, c)
		} else {
			b = append(b, '%', digits[c>>4], digits[c&15])
		}
	}
	if len(b) == len(text) { // most text needs no escape, and so no copy
		return text
	}
	return string(b)
}

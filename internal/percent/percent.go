// Package percent reads the %XX escapes of URLs as clients and servers really write them.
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

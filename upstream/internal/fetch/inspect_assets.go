package fetch

import (
	"bytes"
	"encoding/json"

	"google.golang.org/protobuf/encoding/protowire"
)

// IsJSONData reports whether a body is a whole JSON object or list, and not an error report.
func IsJSONData(content []byte) bool {
	text, _ := asText(content)
	return isJSON(text) && !jsonError.Match(text)
}

// IsSpriteIndex is IsJSONData, but allows for a first icon with a name such as "error".
func IsSpriteIndex(content []byte) bool {
	text, _ := asText(content)
	return isJSON(text) && (!jsonError.Match(text) || bytes.Contains(text, []byte(`"width"`)))
}

func isJSON(text []byte) bool {
	return len(text) > 0 && (text[0] == '{' || text[0] == '[') && json.Valid(text)
}

// IsCutGlyphs reports whether a body starts as a range of glyphs does, with a font stack, but ends inside that.
func IsCutGlyphs(content []byte) bool {
	const stackTag = 0x0a
	if len(content) == 0 || content[0] != stackTag {
		return false
	}
	_, n := protowire.ConsumeBytes(content[1:])
	return n < 0
}

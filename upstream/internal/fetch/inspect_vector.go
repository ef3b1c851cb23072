package fetch

import (
	"encoding/binary"
	"encoding/json"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"
)

// A vector tile is a run of layers, each a tag, a length and fields.
const (
	layerTag       = 0x1a
	nameTag        = 0x0a
	layerFieldTags = "\x78\x0a\x12\x1a\x22\x28" // version, name, feature, key, value, extent
)

// isWholeVectorTile reports whether a body is one or more whole layers, which is proof enough to overrule its label.
func isWholeVectorTile(content []byte) bool {
	for len(content) > 0 && content[0] == layerTag {
		layer, n := protowire.ConsumeBytes(content[1:])
		if n < 0 || !isWholeLayer(layer) {
			return false
		}
		content = content[1+n:]
		if len(content) == 0 {
			return true
		}
	}
	return false
}

func isWholeLayer(fields []byte) (named bool) {
	for len(fields) > 0 {
		_, _, n := protowire.ConsumeField(fields)
		if n < 0 || strings.IndexByte(layerFieldTags, fields[0]) < 0 {
			return false
		}
		named, fields = named || fields[0] == nameTag, fields[n:]
	}
	return named
}

func isFeatureCollection(content []byte) bool {
	var document struct{ Type string }
	return json.Unmarshal(content, &document) == nil && document.Type == "FeatureCollection"
}

// isCutVectorTile looks for a layer that runs past the end. Even if HTTP gave the length (framed), the
// origin may still have read a half-written file, but the body may also be of another format
// that has the same first byte: so what is left of the layer has to start like one.
func isCutVectorTile(content []byte, framed bool) bool {
	for len(content) > 0 && content[0] == layerTag {
		length, n := binary.Uvarint(content[1:])
		if n <= 0 {
			return n == 0 || !framed
		}
		content = content[1+n:]
		if length > uint64(len(content)) {
			return !framed || len(content) == 0 || strings.IndexByte(layerFieldTags, content[0]) >= 0
		}
		content = content[length:]
	}
	return false
}

// couldBeVectorTile refuses only what cannot be a protocol buffer, such as zeros, or gzip that has lost its first byte.
func couldBeVectorTile(content []byte) bool {
	const wireTypeBits, lastWireType = 3, 5
	return len(content) == 0 || content[0]>>wireTypeBits != 0 && content[0]&(1<<wireTypeBits-1) <= lastWireType
}

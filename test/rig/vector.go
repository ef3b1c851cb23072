package rig

import (
	"bytes"
	"compress/gzip"

	"google.golang.org/protobuf/encoding/protowire"
)

// VectorTile returns a sound vector tile of about a size, with one layer that is named by the label, and the same gzipped.
// It packs some hundred times smaller.
func VectorTile(label string, size int) (plain, gzipped []byte) {
	const layerField, nameField, keyField = 3, 1, 3
	layer := protowire.AppendString(protowire.AppendTag(nil, nameField, protowire.BytesType), label)
	layer = protowire.AppendBytes(protowire.AppendTag(layer, keyField, protowire.BytesType), bytes.Repeat([]byte("motorway"), size/8))
	plain = protowire.AppendBytes(protowire.AppendTag(nil, layerField, protowire.BytesType), layer)
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = w.Write(plain) // into memory
	_ = w.Close()
	return plain, packed.Bytes()
}

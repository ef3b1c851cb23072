package rig

import (
	"maps"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
)

// PointTile returns a vector tile of one layer, with a point in its middle for each set of properties.
// Their values are strings, bools and ints that are not negative.
func PointTile(layerName string, features ...map[string]any) []byte {
	nested := func(to []byte, field protowire.Number, value []byte) []byte {
		return protowire.AppendBytes(protowire.AppendTag(to, field, protowire.BytesType), value)
	}
	number := func(to []byte, field protowire.Number, value uint64) []byte {
		return protowire.AppendVarint(protowire.AppendTag(to, field, protowire.VarintType), value)
	}
	const version, extent, point, moveTo = 2, 4096, 1, 9
	layer := number(nested(number(nil, 15, version), 1, []byte(layerName)), 5, extent)
	var keys []string
	var values uint64
	for _, properties := range features {
		var tags []byte
		for _, key := range slices.Sorted(maps.Keys(properties)) {
			if !slices.Contains(keys, key) {
				keys, layer = append(keys, key), nested(layer, 3, []byte(key))
			}
			switch value := properties[key].(type) {
			case string:
				layer = nested(layer, 4, nested(nil, 1, []byte(value)))
			case bool:
				layer = nested(layer, 4, number(nil, 7, protowire.EncodeBool(value)))
			case int:
				layer = nested(layer, 4, number(nil, 5, uint64(value)))
			}
			tags = protowire.AppendVarint(protowire.AppendVarint(tags, uint64(slices.Index(keys, key))), values)
			values++
		}
		middle := protowire.EncodeZigZag(extent / 2)
		geometry := protowire.AppendVarint(protowire.AppendVarint([]byte{moveTo}, middle), middle)
		layer = nested(layer, 2, nested(number(nested(nil, 2, tags), 3, point), 4, geometry))
	}
	return nested(nil, 3, layer)
}

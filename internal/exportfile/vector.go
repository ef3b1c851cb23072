package exportfile

import (
	"iter"
	"maps"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"

	"foretile/internal/tilestream"
)

// The numbers of the fields in a Mapbox vector tile, a layer, a feature and a value.
const (
	tileLayer                                     = 3
	layerName, layerFeature, layerKey, layerValue = 1, 2, 3, 4
	featureTags                                   = 2
	valueString, valueBool                        = 1, 7
)

const (
	// maxVectorNames bounds the layers and fields together, for data that has free text as its keys.
	maxVectorNames = 20_000
	maxNameLength  = 255
)

// nestedFields yields the fields of a message that have a length, and stops at any damage.
func nestedFields(message []byte) iter.Seq2[protowire.Number, []byte] {
	return func(yield func(protowire.Number, []byte) bool) {
		for len(message) > 0 {
			number, kind, length := protowire.ConsumeField(message)
			if length < 0 {
				return
			}
			if kind == protowire.BytesType {
				value, _ := protowire.ConsumeBytes(message[protowire.SizeTag(number):])
				if !yield(number, value) {
					return
				}
			}
			message = message[length:]
		}
	}
}

// isVectorTile reports whether a body of no known type starts with a whole layer that has a name.
func isVectorTile(content []byte) bool {
	number, kind, length := protowire.ConsumeField(content)
	if length < 0 || number != tileLayer || kind != protowire.BytesType {
		return false
	}
	for _, layer := range nestedFields(content[:length]) {
		for number := range nestedFields(layer) {
			if number == layerName {
				return true
			}
		}
	}
	return false
}

// layerSet gathers the layers of vector tiles, with their fields and zooms.
type layerSet struct {
	layers     map[string]*tilestream.VectorLayer
	names      int
	overflowed bool

	// These are for one layer at a time.
	keys     [][]byte
	types    []fieldType // of the layer's values
	keyTypes []fieldType
}

// fieldType is a set of the types of a field's values.
type fieldType uint8

const (
	stringField fieldType = 1 << iota
	numberField
	booleanField
)

// String follows MBTiles, by which a field with values of several types is a String.
func (t fieldType) String() string {
	switch t {
	case numberField:
		return "Number"
	case booleanField:
		return "Boolean"
	}
	return "String"
}

func typeOfValue(value []byte) fieldType {
	switch number, _, _ := protowire.ConsumeTag(value); number {
	case valueString:
		return stringField
	case valueBool:
		return booleanField
	}
	return numberField
}

// add notes what it can read of a tile.
func (s *layerSet) add(content []byte, z uint8) {
	for number, layer := range nestedFields(content) {
		if number == tileLayer {
			s.addLayer(layer, z)
		}
	}
}

func (s *layerSet) addLayer(encoded []byte, z uint8) {
	name := s.readLayer(encoded)
	layer := s.layers[string(name)]
	if layer == nil {
		if !s.admit(name) {
			return
		}
		if s.layers == nil {
			s.layers = map[string]*tilestream.VectorLayer{}
		}
		layer = &tilestream.VectorLayer{ID: string(name), Fields: map[string]string{}, MinZoom: z}
		s.layers[layer.ID] = layer
	}
	layer.MinZoom, layer.MaxZoom = min(layer.MinZoom, z), max(layer.MaxZoom, z)
	for i, key := range s.keys {
		switch before, now := layer.Fields[string(key)], s.keyTypes[i].String(); {
		case s.keyTypes[i] == 0, before == now, before == stringField.String():
		case before != "":
			layer.Fields[string(key)] = stringField.String()
		case s.admit(key):
			layer.Fields[string(key)] = now
		}
	}
}

// readLayer fills keys and keyTypes.
func (s *layerSet) readLayer(encoded []byte) (name []byte) {
	s.keys, s.types, s.keyTypes = s.keys[:0], s.types[:0], s.keyTypes[:0]
	for number, value := range nestedFields(encoded) {
		switch number {
		case layerName:
			name = value
		case layerKey:
			s.keys, s.keyTypes = append(s.keys, value), append(s.keyTypes, 0)
		case layerValue:
			s.types = append(s.types, typeOfValue(value))
		}
	}
	for number, feature := range nestedFields(encoded) { // again, since features may come before keys and values
		if number == layerFeature {
			s.readTags(feature)
		}
	}
	return name
}

// readTags reads a feature's pairs of indexes, each of a key and a value.
func (s *layerSet) readTags(feature []byte) {
	for number, tags := range nestedFields(feature) {
		for number == featureTags && len(tags) > 0 {
			key, keyLength := protowire.ConsumeVarint(tags)
			value, valueLength := protowire.ConsumeVarint(tags[max(keyLength, 0):])
			if keyLength < 0 || valueLength < 0 || key >= uint64(len(s.keys)) || value >= uint64(len(s.types)) {
				return
			}
			s.keyTypes[key] |= s.types[value]
			tags = tags[keyLength+valueLength:]
		}
	}
}

// admit counts a new name, unless it is past the limits.
func (s *layerSet) admit(name []byte) bool {
	if len(name) == 0 {
		return false
	}
	if s.names >= maxVectorNames || len(name) > maxNameLength {
		s.overflowed = true
		return false
	}
	s.names++
	return true
}

// list returns the layers that the origin has listed, which a style may name even if no tile here has them,
// and then the others that were found. The origin's words on a field are kept. It never returns nil.
func (s *layerSet) list(listed []tilestream.VectorLayer, minZoom, maxZoom uint8) []tilestream.VectorLayer {
	all, unlisted := []tilestream.VectorLayer{}, maps.Clone(s.layers)
	for _, layer := range listed {
		fields := map[string]string{}
		if found := unlisted[layer.ID]; found != nil {
			maps.Copy(fields, found.Fields)
			layer.MinZoom, layer.MaxZoom = min(layer.MinZoom, found.MinZoom), max(layer.MaxZoom, found.MaxZoom)
			delete(unlisted, layer.ID)
		}
		maps.Copy(fields, layer.Fields)
		layer.Fields = fields
		layer.MinZoom, layer.MaxZoom = min(max(layer.MinZoom, minZoom), maxZoom), min(max(layer.MaxZoom, minZoom), maxZoom)
		all = append(all, layer)
	}
	for _, id := range slices.Sorted(maps.Keys(unlisted)) {
		all = append(all, *unlisted[id])
	}
	return all
}

// Package tile holds what every other package shares: tile addresses and keys, grids,
// coordinate systems, formats and the cached tile. It does no I/O.
package tile

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"

	"github.com/cespare/xxhash/v2"
)

// Coord is a tile's place in a grid. Row 0 is the top one.
type Coord struct {
	X, Y uint32
	Z    uint8
}

// String returns z/x/y.
func (c Coord) String() string { return fmt.Sprintf("%d/%d/%d", c.Z, c.X, c.Y) }

// SetID names one Set. It is a cryptographic hash because clients choose part
// of its input, and a collision would serve one variant in place of another.
type SetID [16]byte

// NewSetID identifies a layer's variant (grid, format, style, scale and
// parameters) at one source, so that a changed source never serves the old map.
// Stored keys depend on it.
func NewSetID(layer, variant, source string) SetID {
	var input []byte
	for _, part := range []string{layer, variant, source} {
		input = append(binary.AppendUvarint(input, uint64(len(part))), part...)
	}
	sum := sha256.Sum256(input)
	return SetID(sum[:len(SetID{})])
}

// String returns the ID in hexadecimal.
func (id SetID) String() string { return hex.EncodeToString(id[:]) }

// Metadata is what a layer says about itself, whether it was configured or discovered.
type Metadata struct {
	Name, Title, Attribution string
	Bounds                   Box // in degrees
	// TileJSON holds the members of an origin's TileJSON that describe the data, such as vector_layers.
	TileJSON map[string]any
}

// Set is one pyramid of tiles: a layer in one variant.
type Set struct {
	ID     SetID
	Layer  string
	Grid   *Grid
	Limits Limits
}

// Key returns the cache key of the set's tile at c.
func (s *Set) Key(c Coord) Key { return Key{s.ID, c} }

// Key identifies a cache entry. It holds no pointers.
type Key struct {
	Set SetID
	Coord
}

// KeySize is the length of an encoded Key.
const KeySize = len(SetID{}) + 9

// Append appends the key's stored form: set, z, x, y, big-endian.
func (k Key) Append(dst []byte) []byte {
	dst = append(append(dst, k.Set[:]...), k.Z)
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(dst, k.X), k.Y)
}

// DecodeKey reads what Append wrote. b must hold at least KeySize bytes.
func DecodeKey(b []byte) Key {
	return Key{SetID(b[:16]), Coord{Z: b[16], X: binary.BigEndian.Uint32(b[17:]), Y: binary.BigEndian.Uint32(b[21:])}}
}

// Hash is the same in every process and release. It can collide, so compare
// whole keys before serving a tile.
func (k Key) Hash() uint64 {
	var buf [KeySize]byte
	return xxhash.Sum64(k.Append(buf[:0]))
}

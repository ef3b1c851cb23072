package cdn

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"strconv"

	"github.com/cespare/xxhash/v2"

	"foretile/tile"
)

const (
	// deepestBand starts the last band of levels, which has all the deeper ones too. Every other band has two levels.
	deepestBand = 18
	// footprintPadding is the padding, in pixels, that the tags of an irregular answer allow for.
	footprintPadding = 256
	// hashedLength is the length of a name's hash in hexadecimal. A name that is not hashed is shorter, so it never equals a hash.
	hashedLength = 16
)

// treeLevels are the levels of the squares that have tree tags.
var treeLevels = [...]uint8{6, 10, 14}

// A tag names some of a layer's answers. Coord is the square of a block or a tree, and Z alone the level of a band.
type tag struct {
	kind kind
	tile.Coord
}

// A kind says which answers have a tag. The examples are for the tile streets/15/17604/10747.
type kind uint8

const (
	// wholeLayer (streets) is on every answer.
	wholeLayer kind = iota
	// wholeBand (streets.z14) is on the answers whose level, in their own grid, is in the band that starts at Z.
	wholeBand
	// block (streets.b14.8802.5373) is on the answers in a square that are about as large as the square.
	// For web-mercator tiles, those are the tiles of its band. It has nothing to do with a metatile's block.
	block
	// tree (streets.t10.550.335) is on the answers in a square whose block is at the square's level or deeper.
	tree
	// irregular (streets.other) is on assembled maps, and on tiles of grids other than web mercator. Their blocks
	// tell neither their level nor how far an edit's padding reaches, so some changes have to purge them all.
	irregular
	// unplaced (streets.any) is on the answers whose place is not known. Every change purges it.
	unplaced
	// assets is on an origin's styles, sprites, glyphs and legends. It has a prefix of its own.
	assets
)

// bandOf returns the first level of the band that a level is in.
func bandOf(level uint8) uint8 { return min(level&^1, deepestBand) }

func ancestor(square tile.Coord, level uint8) tile.Coord {
	return tile.Coord{Z: level, X: square.X >> (square.Z - level), Y: square.Y >> (square.Z - level)}
}

// A prefix starts each of a layer's tags. It is padded with zeros.
type prefix [hashedLength]byte

// prefixOf keeps a name that every CDN takes as it is, and otherwise gives its hash. Cloudflare ignores case.
func prefixOf(layer string) (p prefix) {
	plain := layer != "" && len(layer) < hashedLength
	for i := 0; plain && i < len(layer); i++ {
		c := layer[i]
		plain = 'a' <= c && c <= 'z' || '0' <= c && c <= '9' || c == '_' || c == '-'
	}
	if plain {
		copy(p[:], layer)
		return p
	}
	var digest [8]byte
	binary.BigEndian.PutUint64(digest[:], xxhash.Sum64String(layer))
	hex.Encode(p[:], digest[:])
	return p
}

// appendTag writes only characters that need no escaping in a header, a URL or JSON.
func appendTag(b []byte, layer *prefix, t tag) []byte {
	b = append(b, bytes.TrimRight(layer[:], "\x00")...)
	b = append(b, suffixes[t.kind]...)
	if t.kind == wholeBand || t.hasSquare() {
		b = strconv.AppendUint(b, uint64(t.Z), 10)
	}
	if t.hasSquare() {
		b = strconv.AppendUint(append(b, '.'), uint64(t.X), 10)
		b = strconv.AppendUint(append(b, '.'), uint64(t.Y), 10)
	}
	return b
}

var suffixes = [...]string{wholeBand: ".z", block: ".b", tree: ".t", irregular: ".other", unplaced: ".any", assets: ".assets"}

func (t tag) hasSquare() bool { return t.kind == block || t.kind == tree }

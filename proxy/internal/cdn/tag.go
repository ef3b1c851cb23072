// Package cdn keeps a shared cache in front of the proxy as fresh as the proxy. A Tagger gives each answer a few tags and
// a lifetime, and a Purger turns each change into tags and has the CDN purge them. docs/edits/cdn.md lists the tags.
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
	// hashedLength is that of a name's hash in hexadecimal. The names that stay as they are must be shorter, so that none equals a hash.
	hashedLength = 16
)

// treeLevels are those of the ancestors whose tags a tile has.
var treeLevels = [...]uint8{6, 10, 14}

// A tag names some of a layer's answers. A square is a web-mercator tile that stands for a place.
type tag struct {
	kind kind
	tile.Coord
}

type kind uint8

const (
	// wholeLayer is on every answer.
	wholeLayer kind = iota
	// wholeBand is on those whose level, in their own grid, is in the band that starts at Z.
	wholeBand
	// block is on those in a square that are of about its size: for web-mercator tiles, those of its band.
	block
	// tree is on those in a square that have a block of its level or a deeper one.
	tree
	// irregular is on those whose blocks do not say how far padding reaches from them, or what their level is: assembled
	// maps, and tiles of grids other than web mercator.
	irregular
	// unplaced is on those that any change may touch.
	unplaced
	// assets is on an origin's styles, sprites, glyphs and legends. It has a prefix of its own.
	assets
)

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

// A dialect is how one kind of CDN takes tags.
type dialect struct {
	// header is spelt as net/http sends it.
	header, separator string
	tagsPerCall       int
}

// dialects are by cdn.tag_header. A call is within Fastly's and Cloudflare's limits, and within the 8 KiB that Varnish
// and nginx allow for a header or a URL. One that is too large would be refused at every try.
var dialects = map[string]dialect{
	"Surrogate-Key": {"Surrogate-Key", " ", 200},
	"Cache-Tag":     {"Cache-Tag", ",", 100},
	"xkey":          {"Xkey", " ", 100},
}

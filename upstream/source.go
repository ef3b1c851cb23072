package upstream

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"unique"

	"foretile/config"
	"foretile/tile"
	"foretile/upstream/internal/fetch"
)

// A Source is a layer in one variant: one pyramid of tiles, with its settings and its origin. Any goroutine may use it.
type Source struct {
	tile.Set
	// Settings are the layer's. For tiles that show several layers, they have the shortest lifetimes of them all.
	Settings *config.LayerSettings
	// Parts are the other layers that its tiles show, as those of a WMS group do.
	// Their purges and their auth apply too.
	Parts []Part

	queue Queue
	// showsPresent says that a dimension is given as "now", so that the tiles change as time passes.
	showsPresent bool
	// mayNotBeTiles says that the URL may be no tile's at all: it only names a layer and has three numbers.
	mayNotBeTiles bool
	blockSize     uint8
	// vary has the flags tileSeen and variesByAccept.
	vary atomic.Uint32

	// A hit reads only the fields above. They fit in two of the processor's cache lines, which matters with thousands of layers.

	// Format is that of the tiles, or "" if it is not known.
	Format tile.Format
	origin fetcher
	guard  *fetch.Guard
	// negotiation is nil if a client's Accept has no say.
	negotiation *negotiation
	// allowed are the limits that the config sets for a discovered layer, or nil. Limits also has those that
	// the origin advertises, which guide prefetch and seed but refuse nothing on the origin's own URLs.
	allowed tile.Limits
	// gaveTile is nil unless the source's URL is one that no document advertises.
	gaveTile *atomic.Bool
	// formerID is zero unless an earlier release kept the same tiles under another ID.
	formerID tile.SetID
	// blockBytes is 0 unless tiles are cut from a larger picture.
	blockBytes int64
}

// fetcher is the origin behind a Source: an HTTP server, a renderer of metatiles, an archive, or a program's own Origin.
type fetcher interface {
	fetch(ctx context.Context, request Request) (Fetched, error)
}

// Part is a layer that is drawn into another's tiles.
type Part struct {
	Layer string
	Auth  *config.Auth
}

// newSource returns a source that lacks its origin. variant tells the layer's variants apart, and
// fingerprint changes when the layer comes to show another map. Every stored key depends on both.
func newSource(set tile.Set, format tile.Format, settings *config.LayerSettings, variant, fingerprint string) *Source {
	// Headers can choose the map, as an account's token does.
	for _, name := range slices.Sorted(maps.Keys(settings.Headers)) {
		if !onlyIdentifiesCaller(name) {
			fingerprint += "\n" + strings.ToLower(name) + ": " + settings.Headers[name]
		}
	}
	set.ID = tile.NewSetID(set.Layer, variant, fingerprint)
	return &Source{Set: set, Format: format, Settings: settings, showsPresent: variantShowsPresent(variant), blockSize: 1}
}

// withOrigin returns a source like s, whose tiles have another ID and come from another origin. A client's Accept has no say in them.
func (s *Source) withOrigin(id tile.SetID, origin fetcher) *Source {
	other := &Source{
		Set: s.Set, Settings: s.Settings, Parts: s.Parts, queue: s.queue, showsPresent: s.showsPresent, mayNotBeTiles: s.mayNotBeTiles, blockSize: s.blockSize,
		Format: s.Format, origin: origin, guard: s.guard, allowed: s.allowed, gaveTile: s.gaveTile,
	}
	other.ID = id
	return other
}

func onlyIdentifiesCaller(header string) bool {
	return strings.EqualFold(header, "User-Agent") || strings.EqualFold(header, "Referer")
}

func (s *Source) setOrigin(client *fetch.Client, host string, origin fetcher) {
	s.origin, s.guard = origin, client.NewGuard(host, s.Layer, func(ctx context.Context, at tile.Coord) error {
		_, err := origin.fetch(ctx, Request{Tiles: s.Block(at)})
		return err
	})
	s.queue = Queue{unique.Make(s.guard.Queue())}
}

// FormerKey returns a second key, under which an earlier release may have stored a tile. It is read after a miss, and never written.
func (s *Source) FormerKey(at tile.Coord) (tile.Key, bool) {
	return tile.Key{Set: s.formerID, Coord: at}, s.formerID != tile.SetID{}
}

// BlockSize is how many tiles a whole block has on one side. Blocks start at its multiples.
func (s *Source) BlockSize() int { return int(s.blockSize) }

// BlockBytes is the memory that the decoded picture of a whole block takes at 4 bytes a pixel, or 0 if the origin gives finished tiles.
func (s *Source) BlockBytes() int64 { return s.blockBytes }

// Block returns the tiles that are fetched together with one, row by row.
func (s *Source) Block(at tile.Coord) (tiles []tile.Coord) {
	side := uint32(s.blockSize)
	left, top := at.X-at.X%side, at.Y-at.Y%side
	for n := range side * side {
		if c := (tile.Coord{Z: at.Z, X: left + n%side, Y: top + n/side}); c == at || s.Limits.Contains(c) {
			tiles = append(tiles, c)
		}
	}
	return tiles
}

// BlockStart returns the first tile of Block.
func (s *Source) BlockStart(at tile.Coord) tile.Coord {
	if s.blockSize == 1 {
		return at
	}
	return s.Block(at)[0]
}

// Allows reports whether all of a range of tiles lies within the zoom and bounds that the config gives a discovered layer.
func (s *Source) Allows(z uint8, tiles tile.Range) bool {
	for x := tiles.MinX; s.allowed != nil && x < tiles.EndX; x++ {
		if !s.allowed.Contains(tile.Coord{Z: z, X: x, Y: tiles.MinY}) || !s.allowed.Contains(tile.Coord{Z: z, X: x, Y: tiles.EndY - 1}) {
			return false
		}
	}
	return true
}

// Serves reports whether the proxy's own routes answer for a tile. That is so within Limits, and for an archive also beyond the bounds that it states.
func (s *Source) Serves(at tile.Coord) bool {
	if s.Limits.Contains(at) {
		return true
	}
	_, isArchive := s.origin.(*archiveOrigin)
	return isArchive && s.allowed.Contains(at)
}

// replaceID gives the source a new ID, made from the old one and a label, and keeps the old one for FormerKey. Stored keys depend on the label.
func (s *Source) replaceID(label string) {
	s.formerID, s.ID = s.ID, tile.NewSetID(s.Layer, label, s.ID.String())
}

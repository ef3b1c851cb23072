// Package upstream is where tiles come from. A Catalog lists the layers, whether they are
// configured with a URL template, discovered at a map server or supplied by the program. Each
// variant of a Layer is a Source, and a Source gets its tiles from an Origin.
//
// A program that supplies its own tiles needs only Origin, Request, Block and Supplied. The
// rest is what packages cache and proxy are built on.
package upstream

import (
	"context"
	"fmt"
	"runtime/debug"
	"slices"
	"time"

	"foretile/tile"
	"foretile/upstream/internal/fetch"
)

// An Origin makes or fetches tiles.
type Origin interface {
	// Fetch is called from many goroutines, at most upstream.max_requests at once, and must return
	// when ctx ends. An error's text is logged, but is not shown to clients.
	Fetch(ctx context.Context, request Request) (Block, error)
}

// Request asks an origin for a block of tiles.
type Request struct {
	// Tiles are a rectangle at one level, row by row: one tile, unless Supplied.BlockSize is above 1.
	Tiles []tile.Coord
	// Query holds those of the client's parameters that the layer's params list, escaped.
	Query string
	// Stale may be the old copy of the tile, unless Supplied.BlockSize is above 1. An origin that finds it still right can return it.
	Stale *tile.Tile
	// Started is the time that the new tiles are dated with, or zero for the time of the call. A
	// caller takes it before it checks Stale against purges, so that any later purge covers them.
	Started time.Time
	// Turn is the one that the caller of Source.Fetch waited for, if any. It says whom the fetch is for.
	Turn *Turn
}

// Block is an origin's answer.
type Block struct {
	// Tiles may leave out those that do not exist, which clients then get a 404 for.
	Tiles map[tile.Coord]*tile.Tile
	// MaxAge is how long the tiles are fresh unless the layer has a ttl. nil means a day.
	MaxAge *time.Duration
	// NotStored, if set to NoStore, has the tiles served but not kept, and drops their old copies.
	NotStored Reason
	// Status is what an HTTP origin answered. A program's own origin leaves it 0.
	Status int
	// OriginText is what an HTTP origin said of a tile that it lacks, if anything. It is not for clients.
	OriginText string

	rules       fetch.CacheRules
	placeholder bool
	outOfRange  *fetch.Explanation
	// uncut is the picture of a metatile. Tiles is then nil until Finish.
	uncut *uncutBlock
}

// Tile returns one tile of a block from Source.Begin, or nil if the block lacks it. The first call for
// a tile of a metatile cuts it. Many goroutines may call it, before, during and after Finish.
func (b *Block) Tile(at tile.Coord) *tile.Tile {
	if b.uncut != nil {
		return b.uncut.tile(at)
	}
	return b.Tiles[at]
}

// Finish cuts the tiles that Tile has not, puts all of them into Tiles, and lets go of the pixels. Call it once.
func (b *Block) Finish() {
	if b.uncut != nil {
		b.Tiles = b.uncut.finish()
	}
}

// Withdraws reports whether the origin has forbidden keeping the tiles, and so their old copies too.
func (b *Block) Withdraws() bool { return b.NotStored != "" && !b.rules.SourceFailed }

// Supplied is a web-mercator layer whose tiles come from the program's own Origin.
// They are checked as any origin's are, so a cut or mislabelled image is never stored.
type Supplied struct {
	Origin Origin
	Format tile.Format
	// Revision is part of the tiles' stored keys. Change it when the origin starts to draw another map.
	Revision string
	// TileSize is in pixels, and 0 means 256. BlockSize is how many tiles a side are asked for at once, up to 16.
	TileSize, BlockSize int
	// Host names the origin in stats, and layers with one Host share its queue. "" means the layer's name.
	Host string
}

// tileURL gives the origin's URL for a tile. A box that is not nil takes the place of the tile's own.
type tileURL func(at tile.Coord, box *tile.Box) string

// httpOrigin asks for each tile at a URL of its own.
type httpOrigin struct {
	getter *fetch.Getter
	url    tileURL
}

func (o httpOrigin) Fetch(ctx context.Context, request Request) (Block, error) {
	at := request.Tiles[0]
	answer, failure := o.getter.Get(ctx, o.url(at, nil), request.Stale)
	if failure != nil {
		return Block{}, failure
	}
	block := blockWithoutTiles(&answer)
	block.Tiles = map[tile.Coord]*tile.Tile{at: answer.Tile}
	return block, nil
}

func blockWithoutTiles(answer *fetch.Answer) Block {
	return Block{
		MaxAge: answer.Rules.MaxAge, NotStored: answer.Rules.NotStored, Status: answer.Status, OriginText: answer.OriginText,
		rules: answer.Rules, placeholder: answer.Placeholder, outOfRange: answer.OutOfRange,
	}
}

// checkedOrigin puts the tiles of a program's origin through the same checks as those from an HTTP server.
type checkedOrigin struct {
	Supplied
	client *fetch.Client
	query  string
}

func (o checkedOrigin) Fetch(ctx context.Context, request Request) (block Block, err error) {
	defer func() { // this runs on the cache's goroutine, where a panic would end the process
		if fault := recover(); fault != nil {
			err = fmt.Errorf("panic: %v\n%s", fault, debug.Stack())
		}
	}()
	given, err := o.Origin.Fetch(ctx, Request{Tiles: slices.Clone(request.Tiles), Query: o.query, Stale: request.Stale, Started: request.Started})
	if err != nil {
		return Block{}, err
	}
	block = Block{Tiles: map[tile.Coord]*tile.Tile{}, MaxAge: given.MaxAge}
	if given.NotStored != "" { // its own words would go into a header and a metric's label
		block.NotStored = NoStore
	}
	for _, at := range request.Tiles {
		if block.Tiles[at], err = o.client.Inspect(ctx, given.Tiles[at], o.Format); err != nil {
			return Block{}, err
		}
	}
	return block, nil
}

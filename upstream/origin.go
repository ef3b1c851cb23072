package upstream

import (
	"context"
	"time"

	"foretile/tile"
)

// An Origin makes or fetches tiles.
type Origin interface {
	// Fetch is called from many goroutines, at most upstream.max_requests at once, and must return
	// when ctx ends. An error's text is logged, but is not shown to clients.
	Fetch(ctx context.Context, request Request) (Block, error)
}

// Request asks an origin for a block of tiles.
type Request struct {
	// Tiles are a rectangle at one level, row by row. There is one, unless Supplied.BlockSize is above 1.
	Tiles []tile.Coord
	// Query holds those of the client's parameters that are listed in the layer's params setting, escaped as in a URL.
	Query string
	// Stale is the tile's expired copy, or nil. An origin that finds it still right can return it.
	// It is always nil if Supplied.BlockSize is above 1.
	Stale *tile.Tile
	// Started is the time that the new tiles are dated with. Any purge after that time covers them, so a caller of
	// Source.Fetch takes it before checking Stale against purges. If it is zero, Source.Fetch takes the time itself.
	Started time.Time
}

// Block is an origin's answer.
type Block struct {
	// Tiles may leave out a tile that does not exist. Clients get 404 for it.
	Tiles map[tile.Coord]*tile.Tile
	// MaxAge is how long the tiles are fresh, unless the layer has a ttl. nil means a day.
	MaxAge *time.Duration
	// NotStored, if set to NoStore, has the tiles served but not kept, and drops their old copies.
	NotStored Reason
}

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

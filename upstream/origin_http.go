package upstream

import (
	"context"

	"foretile/tile"
	"foretile/upstream/internal/fetch"
)

// tileURL gives the origin's URL for a tile. A box that is not nil takes the place of the tile's own.
type tileURL func(at tile.Coord, box *tile.Box) string

// httpOrigin asks for each tile at a URL of its own.
type httpOrigin struct {
	getter *fetch.Getter
	url    tileURL
}

func (o httpOrigin) fetch(ctx context.Context, request Request) (Fetched, error) {
	at := request.Tiles[0]
	answer, failure := o.getter.Get(ctx, o.url(at, nil), request.Stale)
	if failure != nil {
		return Fetched{}, failure
	}
	block := blockWithoutTiles(&answer)
	block.Tiles = map[tile.Coord]*tile.Tile{at: answer.Tile}
	return block, nil
}

// blockWithoutTiles takes all but the tile from an HTTP origin's answer.
func blockWithoutTiles(answer *fetch.Answer) Fetched {
	return Fetched{
		Block:  Block{MaxAge: answer.Rules.MaxAge, NotStored: answer.Rules.NotStored},
		Status: answer.Status, OriginText: answer.OriginText,
		rules: answer.Rules, placeholder: answer.Placeholder, outOfRange: answer.OutOfRange,
	}
}

package upstream

import (
	"context"
	"net/url"
	"strings"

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

// useHTTP gives the source an origin that has a URL for each tile.
func (s *Source) useHTTP(client *fetch.Client, address tileURL, choice fetch.Choice, scrub func([]byte) []byte) *Source {
	origin := httpOrigin{client.NewGetter(s.Layer, s.Settings, s.Format), address}
	origin.getter.ChosenBy(choice, scrub)
	s.setOrigin(client, s.readAddress(address), origin)
	if s.Settings.Headers["Accept"] == "" {
		s.negotiation = newNegotiation(origin)
	}
	return s
}

// readAddress notes whether the tiles show the present, and returns their host. All
// queue at the host of tile 0/0/0, since subdomains and mirrors are usually one server.
func (s *Source) readAddress(address tileURL) (host string) {
	sample, err := url.Parse(address(tile.Coord{}, nil))
	if err != nil {
		return ""
	}
	s.showsPresent = s.showsPresent || addressShowsPresent(sample.RequestURI(), s.Layer)
	return strings.ToLower(sample.Host)
}

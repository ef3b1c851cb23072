package cache_test

import (
	"bytes"
	"context"
	"fmt"
	"image"
	"image/png"
	"log"
	"log/slog"

	"foretile/cache"
	"foretile/config"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

// blank is an origin whose tiles are all black.
type blank struct{}

func (blank) Fetch(_ context.Context, request upstream.Request) (upstream.Block, error) {
	var body bytes.Buffer
	err := png.Encode(&body, image.NewGray(image.Rect(0, 0, 256, 256)))
	return upstream.Block{Tiles: map[tile.Coord]*tile.Tile{request.Tiles[0]: {Body: body.Bytes()}}}, err
}

// This gets a tile with no HTTP server, purges it, and gets it again.
func Example() {
	ctx, logger := context.Background(), slog.New(slog.DiscardHandler)
	cfg, err := config.Parse("example", []byte("prefetch: {model: none}"), nil, "blank")
	if err != nil {
		log.Fatal(err)
	}
	tiles, err := cache.Open(cfg, logger)
	if err != nil {
		log.Fatal(err)
	}
	defer tiles.Close(ctx)
	catalog, err := tiles.OpenCatalog(cfg, upstream.Options{Supplied: map[string]upstream.Supplied{"blank": {Origin: blank{}}}, Log: logger})
	if err != nil {
		log.Fatal(err)
	}
	defer catalog.Close()
	layer := catalog.Layer("blank")

	get := func() {
		result, err := tiles.Await(ctx, cache.Request{Source: layer.Default, Coord: tile.Coord{Z: 2, X: 1, Y: 3}})
		if err != nil {
			log.Fatal(err)
		}
		defer result.Release()
		fmt.Println(result.Outcome, "from", result.From)
	}
	get()
	get()
	if _, err := tiles.Purge(ctx, cache.PurgeRequest{Selector: area.Selector{Layer: "blank"}}, layer.Grids); err != nil {
		log.Fatal(err)
	}
	get()
	// Output:
	// MISS from origin
	// HIT from memory
	// MISS from origin
}

package proxy_test

import (
	"bytes"
	"context"
	"fmt"
	"image"
	"image/png"
	"io"
	"log"
	"net/http"
	"net/http/httptest"

	"foretile/cache"
	"foretile/config"
	"foretile/proxy"
	"foretile/tile"
	"foretile/tile/area"
	"foretile/upstream"
)

// chessboard is an origin whose tiles are dark and light by turns.
type chessboard struct{}

func (chessboard) Fetch(_ context.Context, request upstream.Request) (upstream.Block, error) {
	block := upstream.Block{Tiles: map[tile.Coord]*tile.Tile{}}
	for _, at := range request.Tiles {
		picture := image.NewGray(image.Rect(0, 0, 256, 256))
		if (at.X+at.Y)%2 == 0 {
			picture.Pix = bytes.Repeat([]byte{255}, len(picture.Pix))
		}
		var body bytes.Buffer
		if err := png.Encode(&body, picture); err != nil {
			return block, err
		}
		block.Tiles[at] = &tile.Tile{Body: body.Bytes()}
	}
	return block, nil
}

// A program mounts foretile in its own server, and supplies a layer that is drawn two tiles a side at once.
func Example() {
	const settings = `
layers:
  chess: {zoom: 0-12, ttl: 1h}
prefetch: {model: none}
`
	cfg, err := config.Parse("settings", []byte(settings), nil, "chess")
	if err != nil {
		log.Fatal(err)
	}
	tiles, err := proxy.New(cfg, proxy.Options{Supplied: map[string]upstream.Supplied{
		"chess": {Origin: chessboard{}, Format: tile.PNG, BlockSize: 2},
	}})
	if err != nil {
		log.Fatal(err)
	}
	defer tiles.Close(context.Background())

	mux := http.NewServeMux()
	mux.Handle("/maps/", http.StripPrefix("/maps", tiles))
	server := httptest.NewServer(mux) // or http.ListenAndServe(":8080", mux)
	defer server.Close()

	get := func(path string) {
		response, err := http.Get(server.URL + path)
		if err != nil {
			log.Fatal(err)
		}
		defer response.Body.Close()
		_, _ = io.Copy(io.Discard, response.Body)
		fmt.Println(path, response.Header.Get("Content-Type"), response.Header.Get("X-Cache"))
	}
	get("/maps/chess/3/4/2.png")
	get("/maps/chess/3/5/3.png") // of the same block
	if _, err := tiles.Purge(context.Background(), cache.PurgeRequest{Selector: area.Selector{Layer: "chess"}}); err != nil {
		log.Fatal(err)
	}
	get("/maps/chess/3/5/3.png")
	// Output:
	// /maps/chess/3/4/2.png image/png MISS
	// /maps/chess/3/5/3.png image/png HIT
	// /maps/chess/3/5/3.png image/png MISS
}

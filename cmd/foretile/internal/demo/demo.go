// Package demo is an origin to try the proxy on. It draws a world map from
// Natural Earth's public-domain data, as slowly as a real renderer would.
package demo

import (
	"bytes"
	"context"
	"fmt"
	"image/png"
	"math/rand/v2"
	"time"

	"foretile/internal/wait"
	"foretile/tile"
	"foretile/upstream"
)

const (
	// MaxZoom is the deepest level that the origin draws.
	MaxZoom = 18
	// Attribution credits the data, and owns up to what is not data.
	Attribution = "Made with Natural Earth. Relief and fine detail are invented."
)

// NewLayer returns the world map, for a proxy to supply.
func NewLayer() (upstream.Supplied, error) {
	world, err := loadAtlas()
	if err != nil {
		return upstream.Supplied{}, fmt.Errorf("loading the demo map: %w", err)
	}
	// Tiles that any release has stored of this map have this revision in their keys.
	return upstream.Supplied{Origin: world, Format: tile.PNG, Host: "built-in", Revision: "http://built-in/{z}/{x}/{y}.png"}, nil
}

// Fetch implements upstream.Origin.
func (a *atlas) Fetch(ctx context.Context, request upstream.Request) (upstream.Block, error) {
	due, at := time.Now().Add(renderTime()), request.Tiles[0]
	var body bytes.Buffer
	if err := (&png.Encoder{CompressionLevel: png.BestSpeed}).Encode(&body, a.draw(at)); err != nil {
		return upstream.Block{}, err
	}
	wait.For(ctx, time.Until(due))
	return upstream.Block{Tiles: map[tile.Coord]*tile.Tile{at: {Body: body.Bytes()}}}, ctx.Err()
}

// renderTime is mostly near 150 ms, with the long tail of a busy map server.
func renderTime() time.Duration {
	return time.Duration((100 + min(70*rand.ExpFloat64(), 500)) * float64(time.Millisecond))
}

// Package demo is an origin to try the proxy on. It draws a world map from
// Natural Earth's public-domain data, as slowly as a real renderer would.
package demo

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"time"

	"golang.org/x/sync/semaphore"

	"foretile/internal/picture"
	"foretile/internal/wait"
	"foretile/tile"
	"foretile/upstream"
)

const (
	// MaxZoom is the deepest level that the origin draws.
	MaxZoom = 18
	// Attribution credits the data, and says which parts of the map are made up.
	Attribution = "Made with Natural Earth. Relief and fine detail are invented."
	// blockSize is how many tiles a side are drawn at once.
	blockSize = 4
)

// NewLayer returns the world map, for a proxy to supply.
func NewLayer() (upstream.Supplied, error) {
	world, err := loadAtlas()
	if err != nil {
		return upstream.Supplied{}, fmt.Errorf("loading the demo map: %w", err)
	}
	return upstream.Supplied{
		Origin: &origin{world, semaphore.NewWeighted(int64(runtime.GOMAXPROCS(0)))}, Format: tile.PNG, BlockSize: blockSize, Host: "built-in",
		// Tiles that any release has stored of this map have this revision in their keys, and are served
		// beside new ones. So nothing on the map may move: a name would be cut where the two meet.
		Revision: "http://built-in/{z}/{x}/{y}.png",
	}, nil
}

type origin struct {
	world *atlas
	// drawing bounds the pictures in memory. More than one for each processor would finish no sooner.
	drawing *semaphore.Weighted
}

// Fetch implements upstream.Origin.
func (o *origin) Fetch(ctx context.Context, request upstream.Request) (upstream.Block, error) {
	due := time.Now().Add(renderTime())
	block, err := o.render(ctx, request.Tiles)
	if err != nil {
		return block, err
	}
	wait.For(ctx, time.Until(due))
	return block, ctx.Err()
}

func (o *origin) render(ctx context.Context, tiles []tile.Coord) (upstream.Block, error) {
	if err := o.drawing.Acquire(ctx, 1); err != nil {
		return upstream.Block{}, err
	}
	defer o.drawing.Release(1)
	whole := picture.FromImage(o.world.draw(tiles...))
	defer whole.Release()
	block := upstream.Block{Tiles: map[tile.Coord]*tile.Tile{}}
	for _, at := range tiles {
		block.Tiles[at] = &tile.Tile{Body: whole.PNG(pixelsOf(at, tiles[0]))}
	}
	return block, nil
}

// renderTime is mostly near 150 ms, with the long tail of a busy map server.
func renderTime() time.Duration {
	return time.Duration((100 + min(70*rand.ExpFloat64(), 500)) * float64(time.Millisecond))
}

package check

import (
	"context"
	"errors"
	"net/http"
	"time"

	"foretile/tile"
	"foretile/upstream"
)

const levelsTried = 4

// sample is the origin's answer for one tile.
type sample struct {
	Tile      *tile.Tile
	NotStored upstream.Reason
	// originText is what the origin said of a tile that it lacks.
	originText string
	at         tile.Coord
	took       time.Duration
	err        error
	// forbidsMissing says that the origin gave this tile, and 403 for one that it most likely lacks.
	forbidsMissing bool
}

// fetchSample returns the first tile that it finds in the middle of a source, or else the first answer.
// It tries a few levels, because many origins lack the top ones.
func fetchSample(ctx context.Context, source *upstream.Source) sample {
	var answers []sample
	for z := firstLevelToTry(source); z < len(source.Limits) && len(answers) < levelsTried; z++ {
		at, exists := source.Limits.Middle(z)
		if !exists {
			continue
		}
		began := time.Now()
		block, err := source.Fetch(ctx, upstream.Request{Tiles: source.Block(at)}, nil)
		took := time.Since(began).Round(time.Millisecond)
		s := sample{Tile: block.Tiles[at], NotStored: block.NotStored, originText: block.OriginText, at: at, took: took, err: err}
		failure, failed := errors.AsType[*upstream.Error](s.err)
		noAnswer, found := failed && failure.Status == 0, !failed && s.Tile.Status == http.StatusOK
		if noAnswer || found {
			return s
		}
		answers = append(answers, s)
		z += len(answers) - 1 // in growing steps: 0, 1, 3, 6
	}
	if len(answers) == 0 {
		return sample{err: errors.New("zoom, zoom_offset and bounds leave the layer no tile")}
	}
	return answers[0]
}

// firstLevelToTry is 0, unless the source has metatiles. It is then the first level with a whole metatile in its middle,
// since a server may draw a small picture and refuse a large one.
func firstLevelToTry(source *upstream.Source) int {
	side := uint32(source.BlockSize())
	if side == 1 {
		return 0
	}
	z, last, _ := source.Limits.Zooms()
	for ; z < last; z++ {
		if tiles := source.Limits[z]; min(tiles.EndX-tiles.MinX, tiles.EndY-tiles.MinY) >= 3*side {
			break
		}
	}
	return z
}

// forbidsMissing asks for the last tile of the deepest level. S3 answers 403 for a missing file, unless anyone may list the bucket.
func forbidsMissing(ctx context.Context, source *upstream.Source) bool {
	_, z, _ := source.Limits.Zooms()
	corner := tile.Coord{Z: uint8(z), X: source.Limits[z].EndX - 1, Y: source.Limits[z].EndY - 1}
	_, err := source.Fetch(ctx, upstream.Request{Tiles: source.Block(corner)}, nil)
	failure, failed := errors.AsType[*upstream.Error](err)
	return failed && failure.Status == http.StatusForbidden
}

package archive

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/klauspost/compress/gzip"

	"foretile/internal/budget"
	"foretile/internal/pmtiles"
	"foretile/tile"
	"foretile/upstream/internal/fetch"
)

// A version is one state of a file, open for reading.
type version struct {
	*Description
	client *fetch.Client
	// stored returns a tile's bytes. Its error is errChanged if they may not all be this version's.
	stored func(ctx context.Context, at tile.Coord) (body []byte, found bool, err error)
	// walk calls visit with tiles that exist, the top levels first, until that returns false. It may leave out those past perLevel.
	walk        func(ctx context.Context, perLevel int, visit func(tile.Coord) bool) error
	compression pmtiles.Compression
	close       func()

	// users counts the reads in progress, and one more while the version is current.
	users atomic.Int32
}

func (v *version) release() {
	if v.users.Add(-1) == 0 {
		v.close()
	}
}

// readTile returns nil for a tile that the version lacks. Its error is errChanged or a *fetch.Error.
func (v *version) readTile(ctx context.Context, at tile.Coord) (*tile.Tile, error) {
	body, found, err := v.stored(ctx, at)
	if err == nil && len(body) > 0 {
		body, err = v.forClients(ctx, body)
	}
	if err != nil {
		return nil, v.failure(ctx, err)
	}
	if !found || len(body) == 0 {
		return nil, nil
	}
	t, failure := v.client.InspectStored(ctx, body, v.Format)
	if failure != nil {
		return nil, failure
	}
	return t, nil
}

// forClients undoes brotli and zstd, which not every client takes, and gzips all but images in their place.
// Gzip itself is recognised by its first bytes, since the header of an archive is sometimes wrong about it.
func (v *version) forClients(ctx context.Context, stored []byte) ([]byte, error) {
	if v.compression != pmtiles.Brotli && v.compression != pmtiles.Zstd {
		return stored, nil
	}
	content, err := v.compression.Decompress(ctx, stored, v.client.MaxTileSize())
	switch {
	case errors.Is(err, budget.ErrTooLarge), errors.Is(err, budget.ErrNoRoom):
		return nil, err
	case err != nil:
		return nil, fmt.Errorf("it is damaged: the tile is not sound %s data", v.compression)
	case isImage(v.Format), len(content) == 0:
		return content, nil
	}
	var packed bytes.Buffer
	w := gzipWriters.Get().(*gzip.Writer)
	defer gzipWriters.Put(w)
	w.Reset(&packed)
	_, _ = w.Write(content) // into memory
	_ = w.Close()
	return packed.Bytes(), nil
}

var gzipWriters = sync.Pool{New: func() any { return gzip.NewWriter(nil) }}

func (v *version) failure(ctx context.Context, err error) error {
	_, isFetch := errors.AsType[*fetch.Error](err)
	switch {
	case isFetch, errors.Is(err, errChanged):
		return err
	case errors.Is(err, budget.ErrTooLarge):
		return v.client.ErrTooLarge()
	case errors.Is(err, budget.ErrNoRoom), ctx.Err() != nil:
		return fetch.Describe(err)
	}
	failure := unreadable(err)
	failure.Damaged = true // the part of the file that holds this tile, since the rest has been opened
	return failure
}

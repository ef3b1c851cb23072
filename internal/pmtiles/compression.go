package pmtiles

import (
	"bytes"
	"context"
	"fmt"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"

	"foretile/internal/budget"
)

// maxZstdWindow is what zstd's highest ordinary level uses. A stream may demand any size, whatever its own.
const maxZstdWindow = 8 << 20

func (c Compression) String() string {
	if c > Zstd {
		c = UnknownCompression
	}
	return [...]string{"unknown", "none", "gzip", "brotli", "zstd"}[c]
}

// Decompress returns up to limit bytes of content, with room from ctx's claim. Its error may be budget.ErrTooLarge or budget.ErrNoRoom.
func (c Compression) Decompress(ctx context.Context, stored []byte, limit int64) ([]byte, error) {
	switch c {
	case NoCompression:
		return stored, nil
	case Gzip:
		return budget.Gunzip(ctx, stored, limit)
	case Brotli:
		return budget.ReadAll(ctx, brotli.NewReader(bytes.NewReader(stored)), -1, limit)
	case Zstd:
		decoder, err := zstd.NewReader(bytes.NewReader(stored),
			zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true), zstd.WithDecoderMaxWindow(uint64(max(limit, maxZstdWindow))))
		if err != nil {
			return nil, err
		}
		defer decoder.Close()
		return budget.ReadAll(ctx, decoder, -1, limit)
	}
	return nil, fmt.Errorf("the compression %d is not known", uint8(c))
}

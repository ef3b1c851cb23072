package budget

import (
	"bytes"
	"context"
	"encoding/binary"
	"math"

	"github.com/klauspost/compress/gzip"
	"golang.org/x/sync/singleflight"
)

// maxDeflateRatio is the most bytes that deflate can pack into one.
const maxDeflateRatio = 1032

// Gunzip is ReadAll for the content of a gzip stream.
func Gunzip(ctx context.Context, compressed []byte, limit int64) ([]byte, error) {
	reader, err := gzip.NewReader(bytes.NewReader(compressed))
	if err != nil {
		return nil, err
	}
	limit = min(limit, maxDeflateRatio*int64(len(compressed)))
	// A stream ends with its content's length, unless it is cut short or has several members.
	stated := int64(binary.LittleEndian.Uint32(compressed[len(compressed)-4:]))
	if stated > limit {
		stated = -1
	}
	return ReadAll(ctx, reader, stated, limit)
}

// An Inflater makes plain copies of gzipped bodies, for clients that cannot inflate. Those who want one at the same time share it.
type Inflater struct {
	copies    *Table[string, []byte]
	inflating singleflight.Group
}

// NewInflater returns an inflater that takes its room from b.
func NewInflater(b *Budget) *Inflater { return &Inflater{copies: NewTable[string, []byte](b)} }

// Inflate returns the content of a sound gzip stream, which is to be released once it is sent, or ErrNoRoom.
// name is the same only for the same content.
func (in *Inflater) Inflate(ctx context.Context, client uint64, name string, compressed []byte) ([]byte, Releaser, error) {
	for {
		if hold := in.copies.Find(name); hold != nil {
			return hold.Value, hold, nil
		}
		var own *Hold[string, []byte]
		plain, err, _ := in.inflating.Do(name, func() (any, error) {
			// Not the caller's own deadline, since others share the outcome.
			ctx, claim := in.copies.budget.NewClaim(context.WithoutCancel(ctx), client)
			defer claim.Release()
			plain, err := Gunzip(ctx, compressed, math.MaxInt32)
			if err == nil && len(plain) > Small {
				own = in.copies.Add(plain, client, int64(len(plain)), true)
				own.List(name)
			}
			return plain, err
		})
		if err != nil {
			return nil, nil, err
		}
		if own != nil || len(plain.([]byte)) <= Small {
			return plain.([]byte), own, nil
		}
	}
}

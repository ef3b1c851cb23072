package budget

import (
	"context"
	"math"

	"golang.org/x/sync/singleflight"
)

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

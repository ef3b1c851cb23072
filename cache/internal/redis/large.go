package redis

import (
	"context"

	goredis "github.com/redis/go-redis/v9"

	"foretile/internal/budget"
	"foretile/tile"
)

const (
	// A client's read asks for only the first firstRead bytes of a record. A longer one would
	// take memory that nobody has set aside, and might not arrive within cache.redis.timeout.
	firstRead = 256 << 10
	// Few large records are read at once, since a node answers nothing else while it copies one.
	maxLongReads = 2
)

// reserve takes room for a tile that has been read, and reports false if there is none now.
func (r reading) reserve(ctx context.Context) bool {
	return r.tile == nil || budget.TryReserve(ctx, int64(len(r.tile.Body)))
}

// readLong reads a record of any length, once ctx's claim has room for it.
func (s *store) readLong(ctx context.Context, key tile.Key) reading {
	var length int64
	err := s.DoBackground(ctx, func(ctx context.Context, client goredis.Cmdable) (err error) {
		length, err = client.StrLen(ctx, s.redisKey(key)).Result()
		return err
	})
	if err != nil || !budget.Reserve(ctx, length) {
		return reading{present: true}
	}
	if length > budget.Large {
		s.longReads <- struct{}{}
		defer func() { <-s.longReads }()
	}
	return s.readWhole(ctx, []tile.Key{key})[0]
}

// readWhole gets records of any length in one round trip, under the timeout of background calls.
func (s *store) readWhole(ctx context.Context, keys []tile.Key) []reading {
	return s.read(keys, true, func(call Call) error { return s.DoBackground(ctx, call) })
}

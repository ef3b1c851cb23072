package redis

import (
	"context"
	_ "embed"
	"math/rand/v2"
	"slices"

	goredis "github.com/redis/go-redis/v9"

	"foretile/tile"
)

//go:embed index.lua
var indexSource string

var indexScript = goredis.NewScript(indexSource)

// batch holds, for each shard, the tiles and arguments of an index operation. It is nil for a shard that is left out.
type batch []*scriptCall

func (s *store) newBatch() batch { return make(batch, len(s.shards)) }

// of includes a shard in the batch, and returns its part.
func (b batch) of(shard int) *scriptCall {
	if b[shard] == nil {
		b[shard] = &scriptCall{}
	}
	return b[shard]
}

func (s *store) add(b batch, key tile.Key, args ...any) {
	call := b.of(s.shardOf(key))
	call.keys, call.args = append(call.keys, s.redisKey(key)), append(call.args, args...)
}

// addNames adds tiles by the names that a shard's index has for them.
func (s *store) addNames(b batch, shard int, names []string) {
	call := b.of(shard)
	for _, name := range names {
		call.keys = append(call.keys, s.shards[shard].base+name)
	}
}

// indexReply is one shard's answer to an operation.
type indexReply struct {
	adoption string // the SCAN cursor of a rebuild, or adopted
	numbers  []int64
	names    []string
}

// runIndex runs an operation of index.lua on the shards of a batch. The reply is empty for a shard that was left out or failed.
func (s *store) runIndex(ctx context.Context, operation string, b batch) ([]indexReply, error) {
	var calls []scriptCall
	var called []int
	for i, call := range b {
		if call != nil {
			sh, random := s.shards[i], 1+rand.Uint32()>>1
			common := []any{operation, len(sh.base), random, s.shardLimit(), s.copyTTL.Milliseconds()}
			calls = append(calls, scriptCall{keys: append([]string{sh.index}, call.keys...), args: append(common, call.args...)})
			called = append(called, i)
		}
	}
	results := make([]indexReply, len(b))
	if len(calls) == 0 {
		return results, nil
	}
	var replies []*goredis.Cmd
	err := s.DoBackground(ctx, func(ctx context.Context, client goredis.Cmdable) (err error) {
		replies, err = runScript(ctx, client, indexScript, calls)
		return err
	})
	s.noteRefusal(err)
	for i, reply := range replies {
		if parts, _ := reply.Slice(); len(parts) == 4 {
			s.noteState(s.shards[called[i]], listOf[int64](parts[0]))
			adoption, _ := parts[1].(string)
			results[called[i]] = indexReply{adoption, listOf[int64](parts[2]), listOf[string](parts[3])}
		}
	}
	return results, err
}

func listOf[T any](reply any) (list []T) {
	items, _ := reply.([]any)
	for _, item := range items {
		value, _ := item.(T)
		list = append(list, value)
	}
	return list
}

func (s *store) shardLimit() int64 { return s.limit.Load() / int64(len(s.shards)) }

// noteState takes the five numbers that start every reply of index.lua. A new ID means that the index was rebuilt.
func (s *store) noteState(sh *shard, state []int64) {
	if len(state) != 5 {
		return
	}
	if before := sh.id.Swap(state[0]); before != state[0] && sh.tiles.Load() > 0 {
		s.refusals.Add(1)
		if s.indexLost.occur() {
			s.log.Warn("Redis node was flushed or restarted, or lost its index; counting its tiles again")
		}
	}
	sh.bytes.Store(state[1])
	sh.tiles.Store(state[2])
	sh.copies.Store(state[3])
	s.evictions.Add(uint64(state[4]))
}

// runIndexOn runs an operation that takes only tiles, a few tiles at a time.
func (s *store) runIndexOn(ctx context.Context, operation string, keys []tile.Key) {
	for chunk := range slices.Chunk(keys, namesPerCall) {
		b := s.newBatch()
		for _, key := range chunk {
			s.add(b, key)
		}
		if _, err := s.runIndex(ctx, operation, b); err != nil { // logged there
			return
		}
	}
}

package redis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	goredis "github.com/redis/go-redis/v9"

	"foretile/tile"
)

// Persist returns once a tile, or a newer version of it, is on one of its homes.
func (t *Tier) Persist(ctx context.Context, key tile.Key, wanted *tile.Tile) (err error) {
	homes := t.homes(key)
	if len(homes) == 0 {
		return fmt.Errorf("the Redis node %s is down", t.stores[0].Name)
	}
	for _, node := range homes {
		if t.stores[node].holds(ctx, key, wanted) {
			return nil
		}
	}
	slices.SortStableFunc(homes, func(a, b int) int { return cmp.Compare(t.stores[b].spare().Room, t.stores[a].spare().Room) })
	for _, node := range homes {
		if err = t.stores[node].writeNow(ctx, key, wanted); err == nil {
			break
		}
	}
	return err
}

// holds reads a tile back, after the writes that are queued. Usually one of them is that of the fetch which got it.
func (s *store) holds(ctx context.Context, key tile.Key, wanted *tile.Tile) bool {
	reached := make(chan struct{})
	select {
	case s.writes <- write{done: func(bool) { close(reached) }}:
	case <-ctx.Done():
		return false
	}
	select {
	case <-reached:
	case <-ctx.Done():
		return false
	}
	found := s.readWhole(ctx, []tile.Key{key})[0].tile
	return found != nil && found.FetchStarted >= wanted.FetchStarted
}

func (s *store) writeNow(ctx context.Context, key tile.Key, value *tile.Tile) error {
	err := s.write(ctx, []write{{key: key, tile: value}})
	if err == nil || errors.Is(err, ErrTooLarge) {
		return err
	}
	return fmt.Errorf("the Redis node %s cannot be written: %w", s.Name, err)
}

// Missing returns those of the keys that no home has a tile for. A node that does not answer has none.
func (t *Tier) Missing(ctx context.Context, keys []tile.Key) []tile.Key {
	holders := t.findHolders(ctx, keys)
	return slices.DeleteFunc(slices.Clone(keys), func(key tile.Key) bool { return holders[key] != nil })
}

// findHolders returns, for each tile, the homes that have some version of it.
func (t *Tier) findHolders(ctx context.Context, keys []tile.Key) map[tile.Key][]int {
	asked := make([][]tile.Key, len(t.stores))
	for _, key := range keys {
		for _, node := range t.homes(key) {
			asked[node] = append(asked[node], key)
		}
	}
	holders := map[tile.Key][]int{}
	for node, s := range t.stores {
		for chunk := range slices.Chunk(asked[node], namesPerCall) {
			s.noteRefusal(s.DoBackground(ctx, func(ctx context.Context, client goredis.Cmdable) error {
				pipeline := client.Pipeline()
				for _, key := range chunk {
					pipeline.Exists(ctx, s.redisKey(key))
				}
				replies, err := pipeline.Exec(ctx)
				for i, reply := range replies {
					if reply.(*goredis.IntCmd).Val() > 0 {
						holders[chunk[i]] = append(holders[chunk[i]], node)
					}
				}
				return err
			}))
		}
	}
	return holders
}

// Room is how many bytes the nodes can hold: their capacity, or less while one is near its maxmemory.
func (t *Tier) Room() (bytes int64) {
	for _, s := range t.stores {
		bytes += s.limit.Load()
	}
	return bytes
}

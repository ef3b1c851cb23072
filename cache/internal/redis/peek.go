package redis

import (
	"context"

	"foretile/tile"
)

// Peek is GetBefore, but counts no hit, renews no place in an index and repairs no copy.
func (t *Tier) Peek(ctx context.Context, key tile.Key) *tile.Tile {
	var newest reading
	for _, node := range t.plan().Everywhere(key, t.homes(key)) {
		if found := t.stores[node].readLong(ctx, key); found.newerThan(newest) {
			newest = found
		}
	}
	return newest.tile
}

package disk

import "foretile/tile"

// Peek is Read, but counts no hit and does not mark the tile as used, which would have it copied forward.
func (t *Tier) Peek(key tile.Key, mayRead func(size int64) bool) *tile.Tile {
	shard := t.index.lock(key.Hash())
	queued := shard.queued[key]
	shard.mu.Unlock()
	if queued != nil {
		return queued
	}
	return t.peekWritten(key, mayRead)
}

func (t *Tier) peekWritten(key tile.Key, mayRead func(size int64) bool) *tile.Tile {
	at, written := t.index.peek(key.Hash())
	s, open := t.byID.Load(at.segment)
	if !written || !open || mayRead != nil && !mayRead(int64(at.length())) {
		return nil
	}
	found, _ := t.readTile(s, key, at, ReadOptions{}) // counted and logged there
	return found
}

package cache

import (
	"foretile/cache/internal/memory"
	"foretile/internal/splice"
	"foretile/tile"
)

// hitsBeforeMove is how many hits a tile has before its body is moved to pages that can be spliced. Moving
// costs what ten or more hits then save, so it is kept for tiles that are likely to have that many.
const hitsBeforeMove = 32

// spliceFromMemory returns a pipe that holds the body of a tile in memory, or nil.
func (c *Cache) spliceFromMemory(pipes *splice.Pool, key tile.Key, entry memory.Entry) *splice.Pipe {
	body := entry.Tile.Body
	switch {
	case !pipes.TakesMemory(len(body)):
	case entry.Spliceable:
		return pipes.FromMemory(body)
	case c.memory.HasRequests(entry, hitsBeforeMove):
		if moved := pipes.Copy(body); moved != nil {
			c.memory.MakeSpliceable(key, entry.Tile, moved)
		}
	}
	return nil
}

package cache

import (
	"math/rand/v2"

	"foretile/cache/internal/memory"
	"foretile/internal/splice"
	"foretile/tile"
)

// hitsPerMove is how many hits a tile has, on average, before its body is moved to pages that can be
// spliced. Moving costs about what that many hits then save, so few tiles that are seldom asked for pay it.
const hitsPerMove = 8

// spliceFromMemory returns a pipe that holds the body of a tile in memory, or nil.
func (c *Cache) spliceFromMemory(pipes *splice.Pool, key tile.Key, held memory.Held) *splice.Pipe {
	switch body := held.Tile.Body; {
	case !pipes.TakesMemory(len(body)):
	case held.Spliceable:
		return pipes.FromMemory(body)
	case rand.N(hitsPerMove) == 0:
		if moved := pipes.Copy(body); moved != nil {
			c.memory.MakeSpliceable(key, held.Tile, moved)
		}
	}
	return nil
}

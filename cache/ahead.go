package cache

import (
	"context"
	"time"

	"foretile/tile"
	"foretile/upstream"
)

// Anticipated says what Anticipate did. It is the zero value if nothing was done.
type Anticipated struct {
	// Fetched says that the origin was asked, and Promoted that a lower tier had the tile.
	Fetched, Promoted bool
	// Usable says that the tile was kept and is fresh.
	Usable bool
	// Renewed says that memory had a stale copy, for which a client would not have waited.
	Renewed bool
}

// Anticipate makes a predicted tile fresh in memory, unless it is on its way already. The
// fetch is dropped if the origin has no room for it within patience and no client wants it.
func (c *Cache) Anticipate(src *Source, at tile.Coord, patience time.Duration) Anticipated {
	old := Result{Tile: c.parts.Memory.Get(src.Key(at))}
	servable := c.servable(src, at, &old, time.Now().UnixNano())
	if servable && old.Outcome == Hit {
		return Anticipated{}
	}
	f, joined := c.board(src, at, upstream.Prefetch)
	if f == nil {
		return Anticipated{}
	}
	if joined {
		c.leave(f)
		return Anticipated{}
	}
	giveUp := time.AfterFunc(patience, func() { c.leave(f) })
	defer giveUp.Stop()
	<-f.done
	landed := f.landed
	if !landed.fetched {
		found := landed.err == nil && landed.detail != "memory"
		return Anticipated{Promoted: found, Usable: found}
	}
	usable := landed.err == nil && landed.detail == "" && c.isFresh(src, at, landed.tile, time.Now().UnixNano())
	return Anticipated{Fetched: true, Usable: usable, Renewed: servable}
}

// Promote copies a predicted tile into memory if a lower tier has it fresh. It never asks the origin.
func (c *Cache) Promote(src *Source, at tile.Coord) bool {
	key := src.Key(at)
	for _, tier := range [...]Tier{c.parts.Disk, c.parts.Shared} {
		if tier == nil {
			continue
		}
		// A flight may have stored the tile during the read.
		if t := tier.Get(context.Background(), key); c.isFresh(src, at, t, time.Now().UnixNano()) {
			return !c.Fresh(src, at) && c.remember(key, t, Predicted)
		}
	}
	return false
}

package cache

import (
	"context"
	"time"

	"foretile/cache/internal/purge"
	"foretile/internal/budget"
	"foretile/tile"
	"foretile/upstream"
)

// Inspection is what the cache knows of one tile.
type Inspection struct {
	// Copies has one for each tier that holds the tile, in the order in which they are tried.
	Copies []Copy
	// Result is what a request would get now. With the Outcome Miss it has no Tile.
	Result Result
	// Unstored is nil unless the tile's last fetch is known to have stored nothing.
	Unstored *Unstored
}

// Copy is a tile as one tier holds it.
type Copy struct {
	In    Place
	Tile  *tile.Tile
	State CopyState
	// FreshUntil is as in Result. It is 0 for a copy that is neither fresh nor stale.
	FreshUntil int64
}

// CopyState says whether a copy may be served.
type CopyState string

// The states. Only a fresh or a stale copy is ever served.
const (
	CopyFresh     CopyState = "fresh"
	CopyStale     CopyState = "stale" // by its age, or by a soft purge
	CopyPurged    CopyState = "purged"
	CopyExpired   CopyState = "expired"   // past its stale time too
	CopyWithdrawn CopyState = "withdrawn" // the origin has since refused the tile, or forbidden storing it
)

// Inspect looks for a tile in every tier. It asks no origin, moves no tile and counts no request.
func (c *Cache) Inspect(ctx context.Context, src *upstream.Source, at tile.Coord) Inspection {
	ctx, claim := c.budget.NewClaim(ctx, 0)
	defer claim.Release()
	now := time.Now().UnixNano()
	found := Inspection{Unstored: c.unstored.find(src.Key(at))}
	for place, t := range c.peekCopies(ctx, src, at) {
		if t != nil {
			found.Copies = append(found.Copies, c.describeCopy(src, at, t, Place(place), now))
		}
	}
	found.Result = c.expectedResult(src, at, found.Copies, now)
	return found
}

// peekCopies returns what each tier has of a tile. Where bestCopy would turn to the
// former key, a newer copy under that takes the place of the one under the tile's own.
func (c *Cache) peekCopies(ctx context.Context, src *upstream.Source, at tile.Coord) [FromOrigin]*tile.Tile {
	tiles := c.peekTiers(ctx, src.Key(at))
	formerKey, hasFormer := src.FormerKey(at)
	if !hasFormer || !c.needsFormer(src, at, newest(tiles[:]...)) {
		return tiles
	}
	former := c.peekTiers(ctx, formerKey)
	for _, place := range [...]Place{FromDisk, FromRedis} {
		tiles[place] = newest(tiles[place], former[place])
	}
	return tiles
}

// newest returns the first of the tiles that were fetched last, or nil if all are nil.
func newest(tiles ...*tile.Tile) (latest *tile.Tile) {
	for _, t := range tiles {
		if t != nil && (latest == nil || t.FetchStarted > latest.FetchStarted) {
			latest = t
		}
	}
	return latest
}

// peekTiers leaves out, as readDisk and redisReader do, a copy whose purges this proxy may have missed.
func (c *Cache) peekTiers(ctx context.Context, key tile.Key) (tiles [FromOrigin]*tile.Tile) {
	tiles[FromMemory] = c.memory.Get(key)
	if c.disk != nil {
		if t := c.disk.Peek(key, func(size int64) bool { return budget.Reserve(ctx, size) }); t != nil && c.rules.AdmitFromDisk(t) {
			tiles[FromDisk] = t
		}
	}
	if c.redis != nil {
		if t := c.redis.Peek(ctx, key); t != nil && c.rules.AdmitShared(ctx, t) {
			tiles[FromRedis] = t
		}
	}
	return tiles
}

func (c *Cache) describeCopy(src *upstream.Source, at tile.Coord, t *tile.Tile, place Place, now int64) Copy {
	freshUntil, keep := c.freshness(src, at, t, now)
	described := Copy{In: place, Tile: t, FreshUntil: freshUntil}
	switch {
	case freshUntil > now:
		described.State = CopyFresh
	case keep:
		described.State = CopyStale
	case isTombstone(t):
		described.State = CopyWithdrawn
	case c.verdict(src, at, t) == purge.Purged:
		described.State = CopyPurged
	default:
		described.State = CopyExpired
	}
	return described
}

// expectedResult takes what Find would from memory or disk, and else the newest copy, as a flight would.
func (c *Cache) expectedResult(src *upstream.Source, at tile.Coord, copies []Copy, now int64) Result {
	var latest Result
	for _, held := range copies {
		result := Result{Tile: held.Tile, From: held.In}
		if held.In != FromRedis && c.servable(src, at, &result, now) {
			return result
		}
		if held.State != CopyPurged && newest(latest.Tile, held.Tile) != latest.Tile {
			latest = Result{Tile: held.Tile, From: held.In}
		}
	}
	if c.servable(src, at, &latest, now) {
		return latest
	}
	return Result{Outcome: Miss, From: FromOrigin}
}

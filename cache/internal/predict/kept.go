package predict

import (
	"slices"

	"foretile/tile"
)

const (
	// A session reviews up to maxKept tiles at each move. Further ones stay protected for all of its patience.
	maxKept = 64
	// A tile whose chance has fallen below fullProtectionChance is protected for that much less time.
	fullProtectionChance = 0.1
	// A tile is still likely if its chance is above likelyShare of what a new guess needs.
	likelyShare = 0.6
)

// Protection asks the cache to keep a tile, if it has it, until its next use or a time. The
// time replaces any earlier one. When the cache is short of room, Likely tiles are kept longer.
type Protection struct {
	Key    tile.Key
	Until  int64
	Likely bool
}

// A keptTile is one that the cache is protecting for a session's view.
type keptTile struct {
	coord tile.Coord
	view  uint8
}

// Keep protects a guess's tile, which the cache holds, for as long as its client may want it.
func (g Guess) Keep() {
	g.Origin.planner.protect(Protection{Key: g.Set.Key(g.Coord), Until: g.until, Likely: true})
	s := g.session
	if s.key != g.sessionKey || len(s.kept) == maxKept {
		return
	}
	if !slices.ContainsFunc(s.kept, func(k keptTile) bool { return k.coord == g.Coord }) {
		s.kept = append(s.kept, keptTile{g.Coord, s.views.list[0].id})
	}
}

// reviewKept renews the protection of the tiles that the client may still want, and ends that of the others.
func (m *auto) reviewKept(s *session, now int64) {
	patience := float32(s.patience())
	s.kept = slices.DeleteFunc(s.kept, func(k keptTile) bool {
		if _, asked := m.asked.get(k.coord); asked {
			return true
		}
		if s.views.isSomeoneElses(k.view) {
			return len(s.kept) == maxKept
		}
		chance, _ := m.chances.get(k.coord)
		s.Origin.planner.protect(Protection{
			Key:    s.Set.Key(k.coord),
			Until:  now + int64(min(chance/fullProtectionChance, 1)*patience),
			Likely: chance > likelyShare*s.Origin.price,
		})
		return chance == 0
	})
}

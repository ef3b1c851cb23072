package predict

import (
	"slices"

	"foretile/cache/internal/evict"
	"foretile/tile"
)

const (
	// A session reviews up to maxKept tiles at each move. Further ones stay protected for all of its patience.
	maxKept = 64
	// A tile whose chance has fallen below fullProtectionChance is protected for that much less time.
	fullProtectionChance = 0.04
)

// A keptTile is one that the cache is protecting for a session's view.
type keptTile struct {
	coord tile.Coord
	view  uint8
}

// protection rates a tile by its expected hits for the time that it may take up room.
func protection(chance float32, now, patience int64) evict.Protection {
	share := min(float64(chance)/fullProtectionChance, 1)
	return evict.Protection{Until: now + int64(share*float64(patience)), Worth: float64(chance) / float64(patience)}
}

// Keep protects a guess's tile, which the cache holds, for as long as its client may want it.
func (g Guess) Keep() {
	g.Origin.planner.protect(g.Set.Key(g.Coord), g.protection)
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
	s.kept = slices.DeleteFunc(s.kept, func(k keptTile) bool {
		if _, asked := m.asked.get(k.coord); asked {
			return true
		}
		if s.views.isSomeoneElses(k.view) {
			return len(s.kept) == maxKept
		}
		chance, _ := m.chances.get(k.coord)
		s.Origin.planner.protect(s.Set.Key(k.coord), protection(chance, now, s.patience()))
		return chance == 0
	})
}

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
	// A client that has been silent for overduePaces may have left, so its tiles keep only overdueWorth of their worth.
	overduePaces = 1.5
	overdueWorth = 0.4
)

// A keptTile is one that the cache is protecting for a session's view.
type keptTile struct {
	coord   tile.Coord
	view    uint8
	percent uint8 // its chance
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
		s.kept = append(s.kept, keptTile{g.Coord, s.views.list[0].id, uint8(100 * g.chance)})
	}
}

// reviewKept renews the protection of the tiles that the client may still want, and ends that of the others.
func (m *auto) reviewKept(s *session, now int64) {
	kept := s.kept[:0]
	for _, k := range s.kept {
		if _, asked := m.asked.get(k.coord); asked {
			continue
		}
		if !s.views.isSomeoneElses(k.view) {
			chance, _ := m.chances.get(k.coord)
			s.Origin.planner.protect(s.Set.Key(k.coord), protection(chance, now, s.patience()))
			k.percent = uint8(100 * chance)
		} else if len(s.kept) == maxKept {
			continue // that person may have left, and the room is needed
		}
		if k.percent > 0 {
			kept = append(kept, k)
		}
	}
	s.kept = kept
}

// overdue lets a full pool give up a silent client's tiles before those of the clients that are moving.
func (m *auto) overdue(s *session) {
	for _, k := range s.kept {
		p := protection(float32(k.percent)/100, s.lastEnded, s.patience())
		p.Worth *= overdueWorth
		s.Origin.planner.protect(s.Set.Key(k.coord), p)
	}
}

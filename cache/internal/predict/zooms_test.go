package predict

import (
	"testing"
	"time"

	"foretile/tile"
)

// zoomed returns the corner of a map of 5 × 5 tiles after a zoom about a pointer that is some whole tiles right of its centre.
func zoomed(corner tile.Coord, levels, pointer int) tile.Coord {
	along := func(first uint32, offset int) uint32 {
		anchor := 2*(int(first)+2+offset) + 1 // in half tiles
		if levels > 0 {
			return uint32(anchor<<levels/2 - offset - 2)
		}
		return uint32(anchor>>-levels/2 - offset - 2)
	}
	return tile.Coord{Z: uint8(int(corner.Z) + levels), X: along(corner.X, pointer), Y: along(corner.Y, 0)}
}

func visitorsPlace(client uint64) tile.Coord {
	return tile.Coord{Z: 14, X: 1000 + uint32(client%20)*400, Y: 1000 + uint32(client/20)*400}
}

func TestZoomsOfSeveralLevelsAreLearned(t *testing.T) {
	// Three levels in, an error of a quarter tile in the centre has grown to two tiles.
	for levels, least := range map[int]int{2: 400, -2: 400, 3: 300, -3: 400} {
		s, hits := newSite(t, "auto", 1), 0
		for client := range uint64(200) {
			s.look(client, visitorsPlace(client), 5, 5)
			if got := s.look(client, zoomed(visitorsPlace(client), levels, 0), 5, 5); client >= 180 {
				hits += got
			}
		}
		if hits < least {
			t.Errorf("zooms of %d levels: %d hits in the last 500 requests", levels, hits)
		}
	}
}

// Each visitor spins the wheel through three levels, with the pointer to the left or to the right.
func TestAZoomInProgressIsFollowedTowardThePointer(t *testing.T) {
	s, hits := newSite(t, "auto", 0.5), 0
	for client := range uint64(200) {
		corner, pointer := visitorsPlace(client), int(client%2)*4-2
		s.pause = 3 * time.Second
		s.look(client, corner, 5, 5)
		s.pause = 200 * time.Millisecond
		for level := range 3 {
			corner = zoomed(corner, 1, pointer)
			if got := s.look(client, corner, 5, 5); client >= 180 && level > 0 {
				hits += got
			}
		}
	}
	if hits < 850 {
		t.Errorf("%d hits in the last 1,000 requests of a zoom's later levels", hits)
	}
}

func TestZoomsAreNotGuessedWhereClientsHaveOnlyPanned(t *testing.T) {
	s := newSite(t, "auto", 1)
	zoomsGuessedFor := func(client uint64) (count int) {
		s.guesses = nil
		s.look(client, visitorsPlace(client), 5, 5)
		for _, c := range s.guesses {
			if c.Z != visitorsPlace(client).Z {
				count++
			}
		}
		return count
	}
	if zoomsGuessedFor(0) == 0 {
		t.Error("no zoom was guessed for a site's first visitor")
	}
	s.panEast(1, visitorsPlace(1), 10)
	if count := zoomsGuessedFor(2); count != 0 {
		t.Errorf("%d tiles of other levels were guessed after ten pans and no zoom", count)
	}
	s.look(2, zoomed(visitorsPlace(2), 1, 0), 5, 5)
	if zoomsGuessedFor(3) == 0 {
		t.Error("no zoom was guessed once a client had zoomed")
	}
}

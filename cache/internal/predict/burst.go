package predict

import "foretile/tile"

const (
	// burstGap is the silence that ends a burst. A slow client can spare more, which keeps its burst whole
	// on a slow link: 1/gapsPerPace of its pace, up to longestGap.
	burstGap    = 50 * millisecond
	gapsPerPace = 250
	longestGap  = second
	// A steady stream is cut into bursts that last gapsPerBurst gaps.
	gapsPerBurst = 4
	// A zoom in progress reaches the next level in little more time than a fetch takes, so its bursts end sooner.
	zoomGap  = 8 * millisecond
	zoomTime = 15 * millisecond
	// More than maxBurst tiles in a burst are a bulk download, which is ignored until it pauses.
	maxBurst = 128
)

// A burst is a client's requests for one move of its map, or for one step of a gesture.
type burst struct {
	tiles         []tile.Coord
	delays        []uint16 // of each request from the first, in milliseconds
	began, latest int64
	misses        int
	fetches       int // the misses that needed one: the first in each block
	bulk          bool
	cut           bool // it was ended by its length, not by silence
}

func (b *burst) add(at tile.Coord, now int64) {
	b.tiles, b.delays = append(b.tiles, at), append(b.delays, uint16(max(now-b.began, 0)/millisecond))
}

// emptied returns a burst with no requests, which reuses the memory.
func (b *burst) emptied() burst {
	return burst{tiles: b.tiles[:0], delays: b.delays[:0], latest: b.latest}
}

// burstLimits returns the silence and the length that end the session's burst.
func (s *session) burstLimits() (gap, length int64) {
	if tiles := s.burst.tiles; s.asksDuringGestures() && len(tiles) > 0 && !s.burst.bulk && tiles[len(tiles)-1].Z != s.views.list[0].z {
		return zoomGap, zoomTime
	}
	gap = min(max(int64(s.pace/gapsPerPace), burstGap), longestGap)
	return gap, gapsPerBurst * gap
}

func (s *session) burstIsComplete(now int64) bool {
	b := &s.burst
	gap, length := s.burstLimits()
	clockWentBack := now < b.latest-second
	return now-b.latest >= gap || !b.bulk && now-b.began >= length || clockWentBack
}

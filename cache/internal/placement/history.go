package placement

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"foretile/tile"
)

const (
	// Past maxTracked tiles, the less popular half is forgotten.
	maxTracked = 1 << 17
	// A count halves over halfLifePeriods on a quiet site, and sooner on a busy one,
	// where halfLifeRequests are evidence enough of what has changed.
	halfLifePeriods  = 60
	halfLifeRequests = 250_000

	// BurstGap is the silence that ends a client's requests for one view.
	BurstGap = int64(250 * time.Millisecond)
	// A burst's tiles fit a square of this side.
	burstSide      = 16
	maxBursts      = 1 << 16
	maxViewers     = 1 << 12
	maxViewsAtOnce = 8 // for one viewer, who may be many people behind one address
)

// Access is one client's request for one tile.
type Access struct {
	Key    tile.Key
	Client uint64
	Time   int64 // nanoseconds, from any origin
}

// History is what one proxy has seen: how popular each tile is, and which tiles
// were asked for together. It is not safe for concurrent use.
type History struct {
	popularity map[tile.Key]float32
	total      float64 // of popularity, forgotten tiles included
	requests   int     // in this period
	decay      float32 // at the end of the last period

	open   map[viewer][]openBurst
	bursts []burst // a ring of the latest
	closed int
}

type viewer struct {
	client uint64
	set    tile.SetID
	z      uint8
}

// burst is the tiles of one view: bit x of rows[y] is the tile x right of and y below corner.
type burst struct {
	corner tile.Key
	rows   [burstSide]uint16
}

type openBurst struct {
	burst
	right, bottom uint32
	last          int64
}

// NewHistory returns an empty history.
func NewHistory() *History {
	return &History{popularity: map[tile.Key]float32{}, open: map[viewer][]openBurst{}, decay: 1}
}

// Observe counts a request.
func (h *History) Observe(a Access) {
	h.popularity[a.Key]++
	h.total++
	h.requests++
	if len(h.popularity) > maxTracked {
		counts := slices.Sorted(maps.Values(h.popularity))
		maps.DeleteFunc(h.popularity, func(_ tile.Key, p float32) bool { return p <= counts[len(counts)/2] })
	}
	if len(h.open) >= maxViewers {
		h.closeAll()
	}
	v := viewer{a.Client, a.Key.Set, a.Key.Z}
	views := h.closeIdle(h.open[v], a.Time-BurstGap)
	joined := false
	for i := len(views) - 1; i >= 0 && !joined; i-- {
		joined = views[i].join(a)
	}
	if !joined {
		if len(views) == maxViewsAtOnce {
			h.keep(views[0].burst)
			views = slices.Delete(views, 0, 1)
		}
		views = append(views, openBurst{burst{a.Key, [burstSide]uint16{1}}, a.Key.X, a.Key.Y, a.Time})
	}
	h.open[v] = views
}

// EndPeriod lowers the weight of all that came before, and returns the period's number of requests.
func (h *History) EndPeriod() (requests int) {
	requests, h.requests = h.requests, 0
	h.decay = float32(math.Exp2(-1.0/halfLifePeriods - float64(requests)/halfLifeRequests))
	for key, p := range h.popularity {
		p *= h.decay
		if p < 0.1 {
			delete(h.popularity, key)
		} else {
			h.popularity[key] = p
		}
	}
	h.total *= float64(h.decay)
	h.closeAll()
	return requests
}

func (h *History) closeAll() {
	// In a fixed order, so that a replay gives the same result every time.
	var all []openBurst
	for _, views := range h.open {
		all = append(all, views...)
	}
	slices.SortFunc(all, func(a, b openBurst) int {
		return cmp.Or(compareKeys(a.corner, b.corner), slices.Compare(a.rows[:], b.rows[:]))
	})
	h.closeIdle(all, math.MaxInt64)
	clear(h.open)
}

func (h *History) closeIdle(views []openBurst, before int64) []openBurst {
	return slices.DeleteFunc(views, func(b openBurst) bool {
		if b.last < before {
			h.keep(b.burst)
		}
		return b.last < before
	})
}

func (h *History) keep(b burst) {
	if len(h.bursts) < maxBursts {
		h.bursts = append(h.bursts, b)
	} else {
		h.bursts[h.closed%maxBursts] = b
	}
	h.closed++
}

// join adds a tile to the burst. It refuses one that is too far away or already there, since that begins another view.
func (b *openBurst) join(a Access) bool {
	x, y := a.Key.X, a.Key.Y
	left, top, right, bottom := min(b.corner.X, x), min(b.corner.Y, y), max(b.right, x), max(b.bottom, y)
	if right-left >= burstSide || bottom-top >= burstSide {
		return false
	}
	var rows [burstSide]uint16
	for i := range b.bottom - b.corner.Y + 1 {
		rows[i+b.corner.Y-top] = b.rows[i] << (b.corner.X - left)
	}
	if rows[y-top]&(1<<(x-left)) != 0 {
		return false
	}
	rows[y-top] |= 1 << (x - left)
	b.rows, b.corner.X, b.corner.Y, b.right, b.bottom, b.last = rows, left, top, right, bottom, a.Time
	return true
}

func (b *burst) tiles(yield func(tile.Key) bool) {
	for y, row := range b.rows {
		for key := b.corner; row != 0; row, key.X = row>>1, key.X+1 {
			key.Y = b.corner.Y + uint32(y)
			if row&1 != 0 && !yield(key) {
				return
			}
		}
	}
}

package purge

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"foretile/cache/internal/region"
	"foretile/tile"
	"foretile/tile/area"
)

const (
	// maxChanges bounds an answer. Past it, the answer is that everything changed.
	maxChanges = 2048
	// spreadTime is how long the proxies that share a node take to hear of a rule: a poll, and time to read it.
	spreadTime = pollInterval + 100*time.Millisecond
	// longestPush is how long after its time a rule is taken to have reached the nodes.
	longestPush = time.Second
)

// noLevel is deeper than any grid goes. A rule for it purges no tile here, but tells clients that all have changed.
var noLevel = area.Zoom{Min: math.MaxUint8, Max: math.MaxUint8}

// AnnounceReplaced lists the whole of a layer among its changes, here and at the other proxies, and purges nothing.
func (s *Store) AnnounceReplaced(ctx context.Context, layer string) {
	s.Purge(ctx, Request{Layer: layer, Zoom: noLevel})
}

// Changes is the answer of /{layer}/changes.
type Changes struct {
	Layer   string `json:"layer"`
	Version int64  `json:"version"`
	// Next is the version to ask from next time. Unlike a Version of 0, it lets a proxy that has lost its purges say so.
	Next    int64    `json:"next"`
	Changes []Change `json:"changes"`
}

// Change is one box that was purged.
type Change struct {
	Version int64     `json:"version"`
	BBox    area.BBox `json:"bbox"`
	MinZoom uint8     `json:"min_zoom"`
	MaxZoom uint8     `json:"max_zoom"`
	Soft    bool      `json:"soft"`
	// Padding is how many pixels from the box a tile may be, at its own level, and still have been purged.
	Padding int `json:"padding,omitempty"`
}

// Changes lists what was purged after a version, of a layer and of the parts that it shows.
// For a negative version it gives only the present one.
func (s *Store) Changes(layer string, since int64, parts ...string) Changes {
	answer := Changes{Layer: layer, Changes: []Change{}}
	tooMany := false
	for _, rules := range s.rulesOf(append([]string{layer, everyLayer}, parts...)) {
		answer.Version = max(answer.Version, rules[len(rules)-1].version)
		for _, r := range slices.Backward(rules) {
			if since < 0 || r.version <= since || tooMany {
				break
			}
			zoom := r.zoom
			if zoom == noLevel {
				zoom = region.AllZooms
			}
			for _, box := range r.boxesToReport() {
				answer.Changes = append(answer.Changes, Change{
					Version: r.version, BBox: area.BBox(box), MinZoom: zoom.Min, MaxZoom: min(zoom.Max, tile.MaxZoom),
					Soft: r.verdict == SoftPurged, Padding: int(r.padding),
				})
			}
			tooMany = len(answer.Changes) > maxChanges
		}
	}
	ahead, _ := s.skew()
	neverIssued := since > max(answer.Version, (s.clock.now()+ahead+longestCatchUp)/int64(time.Microsecond))
	forgotten := s.forgottenBefore()
	if since > 0 && since < forgotten && !s.nodesKeptRuleBy(since) {
		answer.Version, tooMany = max(answer.Version, forgotten), true
	}
	if tooMany || neverIssued {
		answer.Changes = []Change{{Version: answer.Version, BBox: area.BBox(tile.World), MaxZoom: tile.MaxZoom}}
	} else {
		answer.Version = max(answer.Version, since) // a client may come from a proxy that is a moment ahead of this one
		slices.SortStableFunc(answer.Changes, func(a, b Change) int { return cmp.Compare(a.Version, b.Version) })
	}
	answer.Next = max(answer.Version, forgotten)
	return answer
}

// boxesToReport returns a rule's area as boxes in degrees. A native box that cannot be converted gives none. Clients
// still hear of that purge through its rule for the other grids, and must then treat the whole of the native grid as changed.
func (r *rule) boxesToReport() []tile.Box {
	if !r.native {
		return r.outline
	}
	if degrees, known := region.InDegrees(r.box, r.crs); known {
		return region.OfBoxes([]tile.Box{degrees}).Outline(outlineBoxes)
	}
	return nil
}

// forgottenBefore is the version up to which purges may have been lost in a restart.
func (s *Store) forgottenBefore() int64 {
	switch {
	case len(s.syncers) > 0:
		return s.history.get().began / int64(time.Microsecond)
	case s.journal != nil:
		return s.journal.distrustBefore / int64(time.Microsecond)
	}
	return s.started / int64(time.Microsecond)
}

// nodesKeptRuleBy reports that Redis has a rule from no later than a version, so that it has kept those since too.
// The first release wrote rules but no history, which therefore begins only at the upgrade.
func (s *Store) nodesKeptRuleBy(version int64) bool {
	if len(s.syncers) == 0 {
		return false
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	for _, x := range *s.layers.Load() {
		if x.rules[0].version <= version {
			return true
		}
	}
	return false
}

// rulesOf returns the lists of rules of some layers, none of them empty.
func (s *Store) rulesOf(layers []string) (lists [][]*rule) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for _, name := range layers {
		if x := (*s.layers.Load())[name]; x != nil {
			lists = append(lists, x.rules)
		}
	}
	return lists
}

// NextChange returns a channel that is closed when the rules of any layer next change. Take it before calling Changes.
func (s *Store) NextChange() <-chan struct{} {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.nextChange
}

// announceChange raises the Generation, and wakes whoever waits on NextChange. s.mu must be held.
func (s *Store) announceChange() {
	s.generation.Add(1)
	close(s.nextChange)
	s.nextChange = make(chan struct{})
}

// SpreadTime is how long after a change the other proxies can be expected to know of it. It is 0 without Redis.
func (s *Store) SpreadTime() time.Duration {
	if len(s.syncers) == 0 {
		return 0
	}
	return spreadTime
}

// CompleteUntil returns a time up to which every purge, at whichever proxy, is in force here. Times are Unix nanoseconds.
func (s *Store) CompleteUntil(now int64) int64 {
	if len(s.syncers) > 0 {
		now = min(now, s.lastSync.began.Load())
	}
	return max(now-int64(longestPush), 0)
}

// LastWhole returns when any of the chosen layers was last purged whole, in Unix nanoseconds, or 0. It takes no lock.
func (s *Store) LastWhole(chosen func(layer string) bool) (last int64) {
	for layer, x := range *s.layers.Load() {
		if at := x.latestWhole.Load(); at > last && (layer == everyLayer || chosen(layer)) {
			last = at
		}
	}
	return last
}

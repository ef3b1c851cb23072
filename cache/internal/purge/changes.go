package purge

import (
	"cmp"
	"slices"
	"time"

	"foretile/tile"
	"foretile/tile/area"
)

// maxChanges bounds an answer. Past it, the answer is that everything changed.
const maxChanges = 2048

// Changes is the answer of /{layer}/changes.
type Changes struct {
	Layer   string   `json:"layer"`
	Version int64    `json:"version"`
	Changes []change `json:"changes"`
}

type change struct {
	Version int64     `json:"version"`
	BBox    area.BBox `json:"bbox"`
	MinZoom uint8     `json:"min_zoom"`
	MaxZoom uint8     `json:"max_zoom"`
	Soft    bool      `json:"soft"`
}

// Changes lists what was purged after a version. For a negative one it gives only the present version.
func (s *Store) Changes(layer string, since int64) Changes {
	answer := Changes{Layer: layer, Changes: []change{}}
	tooMany := false
	for _, rules := range s.rulesOf(layer) {
		answer.Version = max(answer.Version, rules[len(rules)-1].version)
		for _, r := range slices.Backward(rules) {
			if since < 0 || r.version <= since || tooMany {
				break
			}
			for _, box := range r.outline {
				answer.Changes = append(answer.Changes, change{r.version, area.BBox(box), r.zoom.Min, min(r.zoom.Max, tile.MaxZoom), r.verdict == SoftPurged})
			}
			tooMany = len(answer.Changes) > maxChanges
		}
	}
	ahead, _ := s.skew()
	neverIssued := since > max(answer.Version, (s.clock.now()+ahead+longestCatchUp)/int64(time.Microsecond))
	forgotten := s.forgottenBefore()
	if since > 0 && since < forgotten {
		answer.Version, tooMany = max(answer.Version, forgotten), true
	}
	if tooMany || neverIssued {
		answer.Changes = []change{{Version: answer.Version, BBox: area.BBox(tile.World), MaxZoom: tile.MaxZoom}}
		return answer
	}
	// A client may come from a proxy that is a moment ahead of this one.
	answer.Version = max(answer.Version, since)
	slices.SortStableFunc(answer.Changes, func(a, b change) int { return cmp.Compare(a.Version, b.Version) })
	return answer
}

// forgottenBefore is the version up to which purges may have been lost in a restart.
func (s *Store) forgottenBefore() int64 {
	switch {
	case len(s.syncers) > 0:
		return 0
	case s.journal != nil:
		return s.journal.distrustBefore / int64(time.Microsecond)
	}
	return s.started / int64(time.Microsecond)
}

// rulesOf returns the lists of rules that apply to a layer, none of them empty.
func (s *Store) rulesOf(layer string) (lists [][]*rule) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for _, name := range [...]string{layer, everyLayer} {
		if x := (*s.layers.Load())[name]; x != nil {
			lists = append(lists, x.rules)
		}
	}
	return lists
}

package rewarm

import (
	"context"
	"slices"

	"foretile/cache/internal/memory"
	"foretile/cache/internal/prefetch"
	"foretile/tile"
)

// A candidate is a tile that is to be fetched again.
type candidate struct {
	source source
	at     tile.Coord
	score  float64
}

// A target is a source that shows some of the purged layers: its own, or a group's parts.
type target struct {
	source source
	shows  []shown
}

type shown struct {
	set   tile.Set // the source's, with the purged layer's name
	since int64
	best  *memory.Top // the layer's
}

// search returns the most wanted outdated tiles of each request. One pass over the memory tier serves them all.
func (r *Rewarmer) search(ctx context.Context, requests map[string]request) (found []candidate) {
	best := map[string]*memory.Top{}
	for layer, asked := range requests {
		best[layer] = memory.NewTop(asked.tiles)
	}
	targets := r.targets(requests, best)
	if len(targets) == 0 {
		return nil
	}
	cache := r.options.Cache
	isPurged := func(key tile.Key) bool {
		if t := targets[key.Set]; t != nil {
			for i := range t.shows {
				if cache.PurgedSince(&t.shows[i].set, key.Coord, t.shows[i].since) {
					return true
				}
			}
		}
		return false
	}
	for wanted := range r.options.Memory.Requested(ctx, maxUnused, isPurged) {
		t, at := targets[wanted.Key.Set], wanted.Key.Coord
		for i := range t.shows {
			s := &t.shows[i]
			if s.best.Admits(wanted.Score) && cache.PurgedSince(&s.set, at, s.since) && cache.Outdated(t.source.Source, at) {
				s.best.Add(wanted)
			}
		}
	}
	for _, b := range best {
		tiles := b.Sorted()
		found = slices.Grow(found, len(tiles))
		for _, wanted := range tiles {
			found = append(found, candidate{targets[wanted.Key.Set].source, wanted.Key.Coord, wanted.Score})
		}
	}
	return found
}

func (r *Rewarmer) targets(requests map[string]request, best map[string]*memory.Top) map[tile.SetID]*target {
	targets := map[tile.SetID]*target{}
	for src := range r.sources.all() {
		var shows []shown
		show := func(layer string) {
			if asked, purged := requests[layer]; purged {
				set := src.Set
				set.Layer = layer
				shows = append(shows, shown{set, asked.since, best[layer]})
			}
		}
		show(src.Layer)
		for _, part := range src.Parts {
			show(part.Layer)
		}
		if shows != nil && targets[src.ID] == nil && prefetch.Allowed(src.Source) && r.sources.isCurrent(src) {
			targets[src.ID] = &target{src, shows}
		}
	}
	return targets
}

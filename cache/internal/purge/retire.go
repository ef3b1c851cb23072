package purge

import (
	"cmp"
	"maps"
	"slices"

	"foretile/cache/internal/expiry"
)

// retire replaces the rules that have expired with a full purge. That should catch no tile, since all
// from before it are past their KeepUntil, but it covers one that no proxy knew of.
// Merged lists lose their expired squares when they are next merged.
func (s *Store) retire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.clock.now()
	for layer, x := range *s.layers.Load() {
		if last := x.lastExpired(now); last > 0 {
			r := fullPurgeAfter(layer, last)
			r.merged = true
			s.enforce([]*rule{r}, nil)
		}
	}
	obsolete := slices.DeleteFunc(slices.Collect(maps.Values(s.byID)), func(r *rule) bool { return !r.outlived(now) })
	if len(obsolete) > 0 {
		s.rebuild(nil, obsolete)
	}
}

// lastExpired returns the time of the latest purge that has expired together with all before it, or 0.
func (x *index) lastExpired(now int64) (last int64) {
	var stamps []expiry.Stamp
	for _, r := range x.rules {
		if !r.isFullPurge() {
			stamps = append(stamps, r.stamp())
		}
		if r.lists != nil {
			stamps = append(stamps, r.lists.Stamps()...)
		}
	}
	slices.SortFunc(stamps, func(a, b expiry.Stamp) int { return cmp.Compare(a.Time, b.Time) })
	for _, stamp := range stamps {
		if stamp.Expires > now {
			break
		}
		last = stamp.Time
	}
	return last
}

package purge

import "foretile/cache/internal/region"

// coversLayer reports a purge, hard or soft, of every tile of a layer.
func (r *rule) coversLayer() bool {
	return r.area == nil && r.lists == nil && r.zoom == region.AllZooms && r.crs == ""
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

package purge

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"foretile/internal/wait"
)

// learn puts rules from Redis or from the disk into force.
func (s *Store) learn(arrived []*rule) {
	inForce := slices.Collect(maps.Values(s.inForce()))
	rules, _ := s.splitCovered(arrived, slices.Concat(inForce, arrived))
	parts := map[*rule][]*rule{}
	for _, r := range rules {
		if r.isMerge() {
			_, parts[r] = s.splitCovered(inForce, []*rule{r})
		}
	}
	s.mu.Lock()
	s.enforce(rules, parts)
	s.mu.Unlock()
	wait.Wake(s.wakeMerger)
}

// enforce adds the rules that say something new, each merge in place of its parts. s.mu must be held.
func (s *Store) enforce(rules []*rule, parts map[*rule][]*rule) {
	var added, removed []*rule // what the indexes have yet to be rebuilt for
	update := func() {
		if len(added)+len(removed) > 0 {
			s.rebuild(added, removed)
			added, removed = nil, nil
		}
	}
	defer update()
	for _, r := range slices.SortedFunc(slices.Values(rules), byTime) {
		if r.outlived(s.clock.now()) || s.fullPurge(r.layer).replaces(r) || s.fullPurge(everyLayer).replaces(r) {
			continue
		}
		if s.byID[r.id] != nil { // another proxy has made the same merge
			removed = append(removed, parts[r]...)
			continue
		}
		replaced := parts[r]
		if r.isFullPurge() {
			update()
			replaced = s.replacedBy(r)
		}
		if r.cutoff == 0 { // it does not come from our own disk
			s.localize(r, replaced)
			s.unsaved = append(s.unsaved, r)
		}
		s.lastVersion = max(s.lastVersion, r.version)
		s.byID[r.id] = r
		r.arrival = s.recent.arrivalOfParts(r, replaced)
		s.recent.add(r)
		// An index can grow in place only at its end. Anything else takes a rebuild.
		x := (*s.layers.Load())[r.layer]
		if x != nil && len(replaced) == 0 && r.version > x.rules[len(x.rules)-1].version {
			s.noteArrival(r)
			x.add(r)
			s.futureRules = s.futureRules.with(r)
			s.announceChange()
		} else {
			added, removed = append(added, r), append(removed, replaced...)
		}
		if r.isFullPurge() {
			update()
		}
	}
}

// noteArrival gives a rule the next Generation as its arrival, and marks its tiles in the filter.
// A merge that has taken the arrival of its parts needs neither.
func (s *Store) noteArrival(r *rule) {
	r.ensureOutline()
	if r.arrival == 0 {
		r.arrival = s.generation.Load() + 1
		s.filter.mark(r)
	}
	s.recent.noteArrival(r)
}

// replacedBy returns the rules in force that a full purge replaces.
func (s *Store) replacedBy(full *rule) (replaced []*rule) {
	for name, x := range *s.layers.Load() {
		if name == full.layer || full.layer == everyLayer {
			replaced = append(replaced, slices.DeleteFunc(slices.Clone(x.rules), func(older *rule) bool { return !full.replaces(older) })...)
		}
	}
	return replaced
}

// localize gives a rule its cutoff and version on this proxy.
func (s *Store) localize(r *rule, replaced []*rule) {
	// The rule's time may be from a slower clock, so the cutoff allows for that. But it is never in our
	// future, so whatever we fetch from now on is newer than the purge, however wrong any clock is.
	_, r.lag = s.skew()
	r.cutoff = min(r.id.time()+r.lag, s.clock.latest())
	// Proxies that learn rules in order agree on their versions.
	r.version = r.id.time() / int64(time.Microsecond)
	// A merge is news to our clients only if we lacked one of its parts.
	isNews := !r.merged || (r.isMerge() && !s.recent.hadPartsOf(r, replaced))
	if isNews {
		r.version = max(r.version, s.lastVersion+1)
	}
	for _, older := range replaced {
		r.cutoff, r.version = max(r.cutoff, older.cutoff), max(r.version, older.version)
		r.lag = max(r.lag, older.lag, older.cutoff-older.id.time())
	}
}

// purgedBefore returns a time before which every tile of a layer is purged, so that no older rule matters.
func (s *Store) purgedBefore(layer string) (time int64) {
	for _, full := range [...]*rule{s.fullPurge(layer), s.fullPurge(everyLayer)} {
		if full != nil {
			time = max(time, full.id.time())
		}
	}
	return time
}

// fullPurge returns a layer's latest one, or nil.
func (s *Store) fullPurge(layer string) *rule {
	if x := (*s.layers.Load())[layer]; x != nil {
		return x.fullPurge.Load()
	}
	return nil
}

// rebuild replaces, in one step, the indexes of the layers that gain or lose rules.
func (s *Store) rebuild(added, removed []*rule) {
	layers, changed := maps.Clone(*s.layers.Load()), map[string][]*rule{}
	for _, r := range removed {
		delete(s.byID, r.id)
		changed[r.layer] = nil
		s.droppedMergedBytes += r.lists.Size()
	}
	for _, r := range added {
		s.noteArrival(r)
		changed[r.layer] = append(changed[r.layer], r)
		s.futureRules = s.futureRules.with(r)
	}
	for name, rules := range changed {
		if old := layers[name]; old != nil {
			rules = append(slices.DeleteFunc(slices.Clone(old.rules), func(r *rule) bool { return s.byID[r.id] == nil }), rules...)
		}
		slices.SortStableFunc(rules, func(a, b *rule) int { return cmp.Compare(a.version, b.version) })
		x := new(index)
		for _, r := range rules {
			x.add(r)
		}
		layers[name] = x
		if len(rules) == 0 {
			delete(layers, name)
		}
	}
	if len(s.futureRules) > 2*len(s.byID) {
		s.futureRules = nil
		for _, r := range s.byID {
			s.futureRules = s.futureRules.with(r)
		}
	}
	s.dropped += len(removed)
	s.layers.Store(&layers)
	s.announceChange()
}

// inForce returns a copy of the rules in force.
func (s *Store) inForce() map[ruleID]*rule {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return maps.Clone(s.byID)
}

package purge

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"foretile/tile"
)

// Limits of the rules in force. Past either, the oldest are merged.
const (
	maxRules = 32_768
	maxBytes = 128 << 20
)

// Verdict is what the rules say of a tile.
type Verdict uint8

// The verdicts, mildest first.
const (
	Untouched Verdict = iota
	SoftPurged
	Purged
)

// Version is at least 1, and changes after any change to what Check answers. It is
// read on every hit, while Check runs once for each tile and version.
func (s *Store) Version() uint64 { return s.version.Load() }

// Check gives the verdict on a tile whose fetch started at a time in Unix nanoseconds. It takes no lock and does not allocate.
func (s *Store) Check(set *tile.Set, c tile.Coord, fetchStarted int64) Verdict {
	layers := *s.layers.Load()
	own, all := layers[set.Layer], layers[everyLayer]
	if own == nil && all == nil {
		return Untouched
	}
	if s.clock.isFuture(fetchStarted) { // fetched before the clock was set back, so its age is unknown
		fetchStarted = 1
	}
	return max(own.check(set.Grid, c, fetchStarted), all.check(set.Grid, c, fetchStarted))
}

// learn puts rules from Redis or from the disk into force.
func (s *Store) learn(rules []*rule) {
	slices.SortFunc(rules, byTime)
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range rules {
		s.enforce(r)
	}
	s.keepWithinLimits()
}

// enforce adds a rule, unless it is known or says nothing new. s.mu must be held.
func (s *Store) enforce(r *rule) {
	layers := *s.layers.Load()
	if s.byID[r.id] != nil || r.outlived(s.clock.now()) || s.fullPurge(r.layer).replaces(r) || s.fullPurge(everyLayer).replaces(r) {
		return
	}
	var replaced []*rule
	if r.isFullPurge() {
		for name, x := range layers {
			if name == r.layer || r.layer == everyLayer {
				replaced = append(replaced, slices.DeleteFunc(slices.Clone(x.rules), func(older *rule) bool { return !r.replaces(older) })...)
			}
		}
	}
	if r.cutoff == 0 { // it does not come from our own disk
		s.localize(r, replaced)
		s.unsaved = append(s.unsaved, r)
	}
	s.lastVersion = max(s.lastVersion, r.version)
	s.byID[r.id] = r
	if x := layers[r.layer]; x != nil && len(replaced) == 0 && r.version > x.rules[len(x.rules)-1].version {
		x.add(r)
		s.futureRules = s.futureRules.with(r)
		s.version.Add(1)
	} else {
		s.rebuild([]*rule{r}, replaced)
	}
}

// localize gives a rule its cutoff and version on this proxy.
func (s *Store) localize(r *rule, replaced []*rule) {
	// The rule's time may be from a slower clock, so the cutoff allows for that. But it is never in our
	// future, so whatever we fetch from now on is newer than the purge, however wrong any clock is.
	_, behind := s.skew()
	r.cutoff = min(r.id.time()+behind, s.clock.latest())
	// Proxies that learn rules in order agree on their versions.
	r.version = r.id.time() / int64(time.Microsecond)
	if !r.merged {
		r.version = max(r.version, s.lastVersion+1)
	}
	for _, older := range replaced {
		r.cutoff, r.version = max(r.cutoff, older.cutoff), max(r.version, older.version)
	}
}

// fullPurge returns a layer's latest one, or nil.
func (s *Store) fullPurge(layer string) *rule {
	if x := (*s.layers.Load())[layer]; x != nil {
		return x.fullPurge
	}
	return nil
}

// rebuild replaces, in one step, the indexes of the layers that gain or lose rules.
func (s *Store) rebuild(added, removed []*rule) {
	layers, changed := maps.Clone(*s.layers.Load()), map[string][]*rule{}
	for _, r := range removed {
		delete(s.byID, r.id)
		changed[r.layer] = nil
	}
	for _, r := range added {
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
		if layers[name] = x; len(rules) == 0 {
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
	s.version.Add(1)
}

// oldestFirst returns a layer's rules, other than its full purge, by time.
func (x *index) oldestFirst() []*rule {
	rules := slices.DeleteFunc(slices.Clone(x.rules), (*rule).isFullPurge)
	slices.SortFunc(rules, byTime)
	return rules
}

// merge replaces a layer's rules up to last with one full purge. That purges more than they did, and never less.
func (s *Store) merge(layer string, last *rule) {
	r := fullPurgeAfter(layer, last.id)
	r.merged = true
	s.enforce(r)
}

// keepWithinLimits merges the oldest quarter of the heaviest layer's rules, as often as is needed.
func (s *Store) keepWithinLimits() {
	for {
		var heaviest *index
		total, tooMany := 0, len(s.byID) > s.maxRules
		for _, x := range *s.layers.Load() {
			total += x.bytes
			if heaviest == nil || tooMany && len(x.rules) > len(heaviest.rules) || !tooMany && x.bytes > heaviest.bytes {
				heaviest = x
			}
		}
		if !tooMany && total <= s.maxBytes {
			return
		}
		layer, rules := heaviest.rules[0].layer, heaviest.oldestFirst()
		if len(rules) == 0 { // even the heaviest layer has only its full purge
			layer, rules = everyLayer, slices.SortedFunc(maps.Values(s.byID), byTime)
		}
		last := rules[len(rules)/4]
		s.log.Warn("too many purge rules; the oldest now purge every tile fetched before them",
			"layer", layer, "before", time.Unix(0, last.id.time()+1).UTC())
		s.merge(layer, last)
	}
}

// retire merges the rules that have expired. The full purge that replaces them should catch no
// tile, since all from before it are past their KeepUntil, but it covers one that no proxy knew of.
func (s *Store) retire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.clock.now()
	for layer, x := range *s.layers.Load() {
		rules := x.oldestFirst()
		if live := slices.IndexFunc(rules, func(r *rule) bool { return r.expires > now }); live >= 0 {
			rules = rules[:live]
		}
		if len(rules) > 0 {
			s.merge(layer, rules[len(rules)-1])
		}
	}
	if obsolete := slices.DeleteFunc(slices.Collect(maps.Values(s.byID)), func(r *rule) bool { return !r.outlived(now) }); len(obsolete) > 0 {
		s.rebuild(nil, obsolete)
	}
}

// inForce returns a copy of the rules in force.
func (s *Store) inForce() map[ruleID]*rule {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return maps.Clone(s.byID)
}

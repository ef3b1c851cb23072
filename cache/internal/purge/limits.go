package purge

import (
	"context"
	"maps"
	"slices"
)

// limits say when rules are merged. Sizes are bytes of memory.
type limits struct {
	// A layer's tile lists are merged when they take twice this. The newest that fit in it are left
	// as they are, for /{layer}/changes to report.
	recentLists int
	// Past the limits below, merging purges somewhat more than was asked.
	groupMerged, allMerged int // the merged lists of one group, and of all
	rules, bytes           int // of all rules
	nativeRules            int // of one group
}

var defaultLimits = limits{recentLists: 1 << 20, groupMerged: 16 << 20, allMerged: 96 << 20, rules: 32_768, bytes: 128 << 20, nativeRules: 1024}

// smallMerge is a size up to which a merge is always joined to the next.
const smallMerge = 128 << 10

// keepMerging merges rules whenever it is woken, until ctx ends.
func (s *Store) keepMerging(ctx context.Context) {
	for {
		select {
		case <-s.wakeMerger:
			s.merge()
		case <-ctx.Done():
			return
		}
	}
}

// usage is what the rules in force amount to.
type usage struct {
	rules, bytes, mergedBytes int
	// The most that any one layer has.
	layerListBytes, layerMergedBytes, layerNativeRules int
}

func (s *Store) usage() usage {
	s.mu.RLock()
	defer s.mu.RUnlock()
	u := usage{rules: len(s.byID)}
	for _, x := range *s.layers.Load() {
		u.bytes += x.bytes
		u.mergedBytes += x.mergedBytes
		u.layerListBytes = max(u.layerListBytes, x.listBytes)
		u.layerMergedBytes = max(u.layerMergedBytes, x.mergedBytes)
		u.layerNativeRules = max(u.layerNativeRules, len(x.native.all()))
	}
	return u
}

// mergingIsBehind reports that purges come faster than they are merged, so that they should wait for it.
func (s *Store) mergingIsBehind() bool {
	u := s.usage()
	return u.rules > s.limits.rules || u.bytes > s.limits.bytes || u.layerListBytes > 3*s.limits.recentLists
}

// merge brings the rules within the limits. At worst it leaves one rule in each group.
func (s *Store) merge() {
	s.merging.Lock()
	defer s.merging.Unlock()
	// A proxy that cannot read a merge would purge every layer in its place. Until it is upgraded, its own limits bound the rules.
	if s.hasOlderPeer() {
		return
	}
	s.mergeOldLists()
	for s.shrink() {
	}
}

// groups returns the rules other than full purges, each group's by time.
func (s *Store) groups() map[group][]*rule {
	groups := map[group][]*rule{}
	for _, r := range slices.SortedFunc(maps.Values(s.inForce()), byTime) {
		if !r.isFullPurge() {
			groups[r.group()] = append(groups[r.group()], r)
		}
	}
	return groups
}

// mergeOldLists merges all but the newest tile lists of each layer that has too many.
func (s *Store) mergeOldLists() {
	old := map[group][]*rule{}
	s.mu.RLock()
	for _, x := range *s.layers.Load() {
		if x.listBytes <= 2*s.limits.recentLists {
			continue
		}
		newer := 0
		for _, r := range slices.Backward(x.rules) {
			if !r.isList() {
				continue
			}
			if newer >= s.limits.recentLists {
				old[r.group()] = append(old[r.group()], r)
			}
			newer += r.listSize()
		}
	}
	s.mu.RUnlock()
	for _, parts := range old {
		s.mergeLists(s.withSmallMerges(parts), s.limits.groupMerged)
	}
}

// withSmallMerges adds to some rules of a group its newest merges, as far back as each is no more than
// four times the size of all that comes after it. So a group has few, and a large one is seldom written again.
func (s *Store) withSmallMerges(parts []*rule) []*rule {
	size := 0
	for _, part := range parts {
		size += part.area.Size() / 2 // about what it will take when merged
	}
	merges, _ := splitMerged(s.groups()[parts[0].group()])
	for _, merge := range slices.Backward(merges) {
		if merge.lists.Size() > max(4*size, smallMerge) {
			break
		}
		parts, size = append(parts, merge), size+merge.lists.Size()
	}
	return parts
}

func splitMerged(rules []*rule) (merges, others []*rule) {
	for _, r := range rules {
		if r.lists != nil {
			merges = append(merges, r)
		} else {
			others = append(others, r)
		}
	}
	return merges, others
}

// shrink takes one step towards each limit that is exceeded, in the group that has most of what
// that limit counts. It reports whether that gained anything.
func (s *Store) shrink() bool {
	before := s.usage()
	if before.layerNativeRules > s.limits.nativeRules {
		for g, rules := range s.groups() {
			if g.native && len(rules) > s.limits.nativeRules {
				s.mergeBoxes(rules)
			}
		}
	}
	if tooLarge := before.mergedBytes > s.limits.allMerged; tooLarge || before.layerMergedBytes > s.limits.groupMerged {
		rules, size := s.heaviestGroup(func(r *rule) int { return r.lists.Size() })
		if merges, _ := splitMerged(rules); len(merges) > 0 && (tooLarge || size > s.limits.groupMerged) {
			s.mergeLists(merges, min(size, s.limits.groupMerged)*3/4)
		}
	}
	if before.rules > s.limits.rules {
		rules, _ := s.heaviestGroup(func(*rule) int { return 1 })
		s.mergeOldest(rules)
	} else if s.usage().bytes > s.limits.bytes {
		rules, _ := s.heaviestGroup(func(r *rule) int { return r.size() - r.lists.Size() })
		s.mergeOldest(rules)
	}
	after := s.usage()
	return after.rules < before.rules || after.bytes < before.bytes
}

func (s *Store) heaviestGroup(weigh func(*rule) int) (heaviest []*rule, weight int) {
	for _, rules := range s.groups() {
		total := 0
		for _, r := range rules {
			total += weigh(r)
		}
		if total > weight {
			heaviest, weight = rules, total
		}
	}
	return heaviest, weight
}

// mergeOldest merges the oldest quarter of a group's rules, whatever their areas, or all if they are few.
func (s *Store) mergeOldest(rules []*rule) {
	_, others := splitMerged(rules)
	if len(rules) == 0 || len(rules) == 1 && rules[0].area == nil {
		return // it is as small as it can be
	}
	s.log.Warn("too many purge rules; the oldest now also purge some tiles around their areas", "layer", rules[0].layer)
	switch {
	case rules[0].native:
		s.mergeBoxes(rules)
	case len(others) > 4:
		s.mergeLists(s.withSmallMerges(others[:len(others)/4+1]), s.limits.groupMerged)
	default:
		s.mergeLists(rules, s.limits.groupMerged)
	}
}

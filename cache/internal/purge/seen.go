package purge

import "slices"

// maxSeen is how many purges are remembered by their times.
const maxSeen = 8192

// seen remembers the latest purges that have been in force here, even once they have been merged. That tells
// whether a merge has anything that our clients have not heard of. If so, they must be told that everything has changed.
type seen struct {
	// arrivals has each one's rule.arrival, or 0 until it has one.
	arrivals map[int64]uint64
	order    []int64 // oldest first
	// forgottenUntil is the latest time of a purge that may have been in force without being remembered.
	forgottenUntil int64
}

// add is for each rule that comes into force.
func (s *seen) add(r *rule) {
	if r.lists != nil && !s.hasLatestOf(r) {
		s.forgottenUntil = max(s.forgottenUntil, r.id.time()-1)
	}
	if s.arrivals == nil {
		s.arrivals = map[int64]uint64{}
	}
	s.arrivals[r.id.time()] = 0
	s.order = append(s.order, r.id.time())
	if len(s.order) > maxSeen {
		delete(s.arrivals, s.order[0])
		s.forgottenUntil, s.order = max(s.forgottenUntil, s.order[0]), s.order[1:]
	}
}

func (s *seen) noteArrival(r *rule) {
	if s.has(r.id.time()) {
		s.arrivals[r.id.time()] = max(s.arrivals[r.id.time()], r.arrival)
	}
}

// arrivalOfParts returns the latest arrival among all that a merge stands for, or 0 unless it is certain that we have had all of that.
// A tile that has passed the parts need not be checked against the merge, which is slow and could only purge it needlessly.
func (s *seen) arrivalOfParts(merge *rule, replaced []*rule) (latest uint64) {
	if merge.lists == nil {
		return 0
	}
	for _, part := range replaced {
		if part.arrival == 0 {
			return 0
		}
		latest = max(latest, part.arrival)
	}
	for _, stamp := range merge.lists.Stamps() {
		arrival := s.arrivals[stamp.Time]
		isInPart := func(part *rule) bool { return part.lists != nil && part.lists.HasTime(stamp.Time) }
		if arrival == 0 && !slices.ContainsFunc(replaced, isInPart) {
			return 0
		}
		latest = max(latest, arrival)
	}
	return latest
}

func (s *seen) has(time int64) bool {
	_, found := s.arrivals[time]
	return found
}

// hasPartsOf reports whether we have had the rules that a merge stands for, as far as can be told. replaced are those in force that it covers.
func (s *seen) hasPartsOf(merge *rule, replaced []*rule) bool {
	lastPart := merge.id.time() - 1
	hadLastPart := s.has(lastPart) || slices.ContainsFunc(replaced, func(part *rule) bool { return part.id.time() == lastPart })
	return hadLastPart && (merge.lists == nil || s.hasLatestOf(merge))
}

// hasLatestOf looks at those of a merge's lists that are too new to have been forgotten.
func (s *seen) hasLatestOf(merge *rule) bool {
	for _, stamp := range slices.Backward(merge.lists.Stamps()) {
		if stamp.Time <= s.forgottenUntil {
			break
		}
		if !s.has(stamp.Time) {
			return false
		}
	}
	return true
}

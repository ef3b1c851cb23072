package purge

import "slices"

// maxSeen is how many purges are remembered by their times.
const maxSeen = 8192

// seen remembers the latest purges that have been in force here, even once they have been merged. That tells
// whether a merge has anything that our clients have not heard of. If so, they must be told that everything has changed.
type seen struct {
	times map[int64]struct{}
	order []int64 // oldest first
	// forgottenUntil is the latest time of a purge that may have been in force without being in times.
	forgottenUntil int64
}

// add is for each rule that comes into force.
func (s *seen) add(r *rule) {
	if r.lists != nil && !s.hasLatestOf(r) {
		s.forgottenUntil = max(s.forgottenUntil, r.id.time()-1)
	}
	if s.times == nil {
		s.times = map[int64]struct{}{}
	}
	s.times[r.id.time()], s.order = struct{}{}, append(s.order, r.id.time())
	if len(s.order) > maxSeen {
		delete(s.times, s.order[0])
		s.forgottenUntil, s.order = max(s.forgottenUntil, s.order[0]), s.order[1:]
	}
}

func (s *seen) has(time int64) bool {
	_, found := s.times[time]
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

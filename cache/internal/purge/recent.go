package purge

import "slices"

// maxRecent is how many purges are remembered by their times.
const maxRecent = 8192

// recentPurges remembers the latest purges that have been in force here, even once they have been merged. That tells
// whether a merge has anything that our clients have not heard of. If so, they must be told that everything has changed.
type recentPurges struct {
	// arrivals has each one's rule.arrival, or 0 until it has one.
	arrivals map[int64]uint64
	order    []int64 // oldest first
	// forgottenUntil is the latest time of a purge that may have been in force without being remembered.
	forgottenUntil int64
}

// add is for each rule that comes into force.
func (p *recentPurges) add(r *rule) {
	if r.lists != nil && !p.hadLatestOf(r) {
		p.forgottenUntil = max(p.forgottenUntil, r.id.time()-1)
	}
	if p.arrivals == nil {
		p.arrivals = map[int64]uint64{}
	}
	p.arrivals[r.id.time()] = 0
	p.order = append(p.order, r.id.time())
	if len(p.order) > maxRecent {
		delete(p.arrivals, p.order[0])
		p.forgottenUntil, p.order = max(p.forgottenUntil, p.order[0]), p.order[1:]
	}
}

func (p *recentPurges) noteArrival(r *rule) {
	if p.has(r.id.time()) {
		p.arrivals[r.id.time()] = max(p.arrivals[r.id.time()], r.arrival)
	}
}

// arrivalOfParts returns the latest arrival among all that a merge stands for, or 0 unless it is certain that we have had all of that.
// A tile that has passed the parts need not be checked against the merge, which is slow and could only purge it needlessly.
func (p *recentPurges) arrivalOfParts(merge *rule, replaced []*rule) (latest uint64) {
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
		arrival := p.arrivals[stamp.Time]
		isInPart := func(part *rule) bool { return part.lists != nil && part.lists.HasTime(stamp.Time) }
		if arrival == 0 && !slices.ContainsFunc(replaced, isInPart) {
			return 0
		}
		latest = max(latest, arrival)
	}
	return latest
}

func (p *recentPurges) has(time int64) bool {
	_, found := p.arrivals[time]
	return found
}

// hadPartsOf reports whether we have had the rules that a merge stands for, as far as can be told. replaced are those in force that it covers.
func (p *recentPurges) hadPartsOf(merge *rule, replaced []*rule) bool {
	lastPart := merge.id.time() - 1
	hadLastPart := p.has(lastPart) || slices.ContainsFunc(replaced, func(part *rule) bool { return part.id.time() == lastPart })
	return hadLastPart && (merge.lists == nil || p.hadLatestOf(merge))
}

// hadLatestOf looks at those of a merge's lists that are too new to have been forgotten.
func (p *recentPurges) hadLatestOf(merge *rule) bool {
	for _, stamp := range slices.Backward(merge.lists.Stamps()) {
		if stamp.Time <= p.forgottenUntil {
			break
		}
		if !p.has(stamp.Time) {
			return false
		}
	}
	return true
}

package directory

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
)

// When maxTracked files are tracked, all are summed up but the newest, which may grow, and the largest, which would cost most to read again.
const (
	maxTracked  = 256
	keptNewest  = 96
	keptLargest = 32
)

// A summary stands for any number of a folder's files that have been read to their ends: those that are not
// tracked, and whose change time is at most Until. Unlike the time of modification, that cannot be
// carried over by a copy or a move, so a file that arrives later or is written again falls outside.
type summary struct {
	Until  int64
	Count  uint64
	Digest uint64 // the sum of their stamps' hashes
}

// noFiles is the Until of a summary that no file falls within.
const noFiles = math.MinInt64

func (s *summary) add(file stamp) {
	s.Until = max(s.Until, file.Changed)
	s.Count++
	s.Digest += file.hash()
}

// accountsFor reports whether the files that now fall within a summary are the same, or fewer.
// They are not if the clock was set back, say, and then nobody can tell which are new.
func (s *summary) accountsFor(found summary) bool {
	return found.Count < s.Count || found.Count == s.Count && found.Digest == s.Digest
}

// makeRoom lets another file be tracked.
func (t *tree) makeRoom(ctx context.Context) error {
	if t.tracked < maxTracked || ctx.Err() != nil {
		return ctx.Err()
	}
	var all []*file
	for _, f := range t.folders {
		all = append(all, f.files...)
	}
	slices.SortFunc(all, func(a, b *file) int { return cmp.Compare(b.Changed, a.Changed) })
	older := all[keptNewest:]
	slices.SortStableFunc(older, func(a, b *file) int { return cmp.Compare(b.Size, a.Size) })
	done := map[*file]bool{}
	for _, old := range older[keptLargest:] {
		if !old.Finished && old.path != "" {
			t.readFile(ctx, old, true)
		}
		done[old] = old.Finished
	}
	for _, f := range t.folders {
		f.files = slices.DeleteFunc(f.files, func(old *file) bool {
			if done[old] {
				f.summary.add(old.stamp)
				t.tracked--
				t.unsaved = true
			}
			return done[old]
		})
	}
	if t.tracked >= maxTracked && t.problem != nil {
		return fmt.Errorf("no more lists are read while so many cannot be: %w", t.problem)
	}
	return ctx.Err()
}

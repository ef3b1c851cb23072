package purge

import (
	"errors"
	"io"
	"maps"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"

	"foretile/internal/state"
)

const (
	journalName = "rules"
	// compactAfter is how many rules the file may hold that are no longer in force.
	compactAfter = 64
)

// journal is the rule file.
type journal struct {
	path           string
	disk           state.Disk
	distrustBefore int64

	mu      sync.Mutex
	written header // zero while the file has to be written anew
	failing bool
}

func (s *Store) openJournal(options Options) {
	j := &journal{path: filepath.Join(options.Dir, journalName), disk: options.Disk}
	var rules []*rule
	file, err := os.ReadFile(j.path)
	if err == nil {
		j.written, rules, err = parseJournal(file)
	}
	j.distrustBefore = j.written.distrustBefore
	s.raiseHorizon(j.written.horizon)
	s.history.savedHistory = j.written.history
	if err != nil || j.written.version != journalVersion {
		j.written = header{}
	}
	if err != nil && !options.DiskEmpty { // a missing file counts too
		j.distrustBefore = s.started
		s.log.Error("the purge rules are unreadable, so the tiles now on disk will not be served", "file", j.path, "error", err)
	}
	if err != nil && len(s.syncers) == 0 { // browsers and other proxies may hold tiles whose purges are now forgotten
		j.distrustBefore = max(j.distrustBefore, s.started-1)
	}
	s.journal = j
	s.learn(rules)
	s.dropped = len(rules) - len(s.byID)
	_ = s.save()
}

// save returns once the disk holds every rule in force. Callers that arrive together share a write.
func (s *Store) save() error {
	j := s.journal
	if j == nil {
		s.takeUnsaved(false)
		return nil
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	rules, anew, anyNew := s.takeUnsaved(j.written == header{})
	horizon, history := s.horizon(), s.history.get()
	if !anew && !anyNew && horizon <= j.written.horizon && history == j.written.history {
		return nil
	}
	next := header{journalVersion, j.written.length, j.distrustBefore, j.written.horizon, history}
	if horizon > next.horizon {
		next.horizon = horizon + horizonSlack
	}
	err := j.write(next, rules, anew)
	if err != nil {
		if anyNew { // without the file, the next start distrusts the tiles on disk; with it, a purge would be undone
			_ = os.Remove(j.path)
		}
		j.written = header{}
		s.syncErrors.Add(1)
		if !j.failing {
			s.log.Error("the purge rules cannot be written to disk; trying again every second", "error", err)
		}
	}
	j.failing = err != nil
	return err
}

// takeUnsaved returns the rules to write: those that are new, or all if the file is to be written anew. That is
// also so once large merges in it are dead, since the file might outgrow its share of the disk.
func (s *Store) takeUnsaved(mustRewrite bool) (rules []*rule, anew, anyNew bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	rules, s.unsaved = s.unsaved, nil
	anyNew = len(rules) > 0
	if anew = mustRewrite || s.droppedMergedBytes > s.limits.groupMerged/4; anew {
		rules, s.dropped, s.droppedMergedBytes = slices.Collect(maps.Values(s.byID)), 0, 0
	}
	return rules, anew, anyNew
}

// tidyJournal saves what is outstanding, and writes the file anew if much of it is dead or it has gone.
func (s *Store) tidyJournal() {
	s.mu.RLock()
	bloated := s.dropped > min(len(s.byID), compactAfter)
	s.mu.RUnlock()
	if j := s.journal; j != nil {
		if _, err := os.Stat(j.path); bloated || errors.Is(err, os.ErrNotExist) {
			j.mu.Lock()
			j.written = header{}
			j.mu.Unlock()
		}
	}
	_ = s.save()
}

// write appends the rules, or replaces the file with one that has only them.
func (j *journal) write(next header, rules []*rule, anew bool) error {
	at := next.length
	if anew {
		at = int64(headerSize(journalVersion))
	}
	entries, length := entriesOf(rules)
	next.length = at + length
	j.written = next
	if anew {
		return state.Write(j.disk, next.length, j.path, func() error { return j.replace(slices.Insert(entries, 0, next.bytes())) })
	}
	return state.Write(j.disk, length, "", func() error { return j.append(next, entries, at) })
}

func (j *journal) replace(content [][]byte) error {
	if err := state.ReplaceFile(j.path, j.path+".new", content...); err != nil || runtime.GOOS == "windows" {
		return err // Windows cannot sync a directory
	}
	folder, err := os.Open(filepath.Dir(j.path))
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

func (j *journal) append(h header, entries net.Buffers, at int64) error {
	file, err := os.OpenFile(j.path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	if _, err = entries.WriteTo(io.NewOffsetWriter(file, at)); err == nil {
		_, err = file.WriteAt(h.bytes(), 0)
	}
	if err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

package purge

import (
	"encoding/binary"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"

	"foretile/internal/codec"
	"foretile/internal/state"
)

// The rule file is a header and then entries. The header says how long the file is, so an
// append that a crash cut short is ignored, while any other loss shows as damage.
// docs/purge-formats.md gives the layout.
const (
	journalName = "rules"
	magic       = "FTPURGE\x01"
	headerSize  = len(magic) + 4 + 3*8
	// compactAfter is how many dead entries the file may hold.
	compactAfter = 64
)

type header struct {
	length         int64
	distrustBefore int64 // disk tiles fetched up to then may have been purged by rules that were lost
	horizon        int64 // see Store.horizon
}

func (h header) bytes() []byte {
	b := append(make([]byte, 0, headerSize), magic+"\x00\x00\x00\x00"...)
	for _, n := range [...]int64{h.length, h.distrustBefore, h.horizon} {
		b = binary.BigEndian.AppendUint64(b, uint64(n))
	}
	codec.SetChecksum(b[len(magic):])
	return b
}

func appendEntries(dst []byte, rules []*rule) []byte {
	for _, r := range rules {
		start := len(dst)
		dst = binary.BigEndian.AppendUint64(append(dst, make([]byte, 8)...), uint64(r.cutoff))
		dst = r.appendRecord(binary.BigEndian.AppendUint64(dst, uint64(r.version)))
		binary.BigEndian.PutUint32(dst[start:], uint32(len(dst)-start))
		codec.SetChecksum(dst[start+4:])
	}
	return dst
}

// parseJournal returns, even with an error, the rules before the damage.
func parseJournal(file []byte) (h header, rules []*rule, err error) {
	head := codec.Open(file[:min(headerSize, len(file))], magic)
	if h = (header{head.Int64(), head.Int64(), head.Int64()}); head.Failed() || h.length < int64(headerSize) {
		return header{}, nil, errUnreadable
	}
	entries := codec.NewReader(file[headerSize:min(h.length, int64(len(file)))])
	for at := int64(headerSize); at < h.length; {
		size := int64(entries.Uint32()) // these four bytes included
		if size < 4 || size-4 > int64(entries.Len()) {
			return h, rules, errUnreadable
		}
		entry := codec.Open(entries.Bytes(int(size-4)), "")
		cutoff, version := entry.Int64(), entry.Int64()
		r, err := parseRecord(entry.Bytes(entry.Len())) // a damaged entry has no bytes left, which is an error
		if err != nil {
			return h, rules, err
		}
		r.cutoff, r.version = cutoff, version
		rules, at = append(rules, r), at+size
	}
	return h, rules, nil
}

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
	if err != nil {
		j.written = header{}
	}
	if err != nil && !options.DiskEmpty { // a missing file counts too
		j.distrustBefore = s.started
		s.log.Error("the purge rules are unreadable, so the tiles now on disk will not be served", "file", j.path, "error", err)
	}
	s.journal = j
	s.learn(rules)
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
	anew := j.written == header{}
	rules, horizon := s.takeUnsaved(anew), s.horizon()
	if !anew && len(rules) == 0 && horizon <= j.written.horizon {
		return nil
	}
	next := header{max(j.written.length, int64(headerSize)), j.distrustBefore, j.written.horizon}
	if horizon > next.horizon {
		next.horizon = horizon + horizonSlack
	}
	err := j.write(next, appendEntries(nil, rules))
	if err != nil {
		// Without the file, the next start distrusts the tiles on disk. With it, a purge would be undone.
		_ = os.Remove(j.path)
		j.written = header{}
		s.syncErrors.Add(1)
		if !j.failing {
			s.log.Error("the purge rules cannot be written to disk; trying again every second", "error", err)
		}
	}
	j.failing = err != nil
	return err
}

func (s *Store) takeUnsaved(all bool) []*rule {
	s.mu.Lock()
	defer s.mu.Unlock()
	rules := s.unsaved
	if s.unsaved = nil; all {
		rules, s.dropped = slices.Collect(maps.Values(s.byID)), 0
	}
	return rules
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

// write appends entries or, if the file has to be written anew, replaces it.
func (j *journal) write(next header, entries []byte) error {
	at, anew := next.length, j.written == header{}
	next.length += int64(len(entries))
	j.written = next
	if anew {
		return state.Write(j.disk, next.length, j.path, func() error { return j.replace(append(next.bytes(), entries...)) })
	}
	return state.Write(j.disk, int64(len(entries)), "", func() error { return j.append(next, entries, at) })
}

func (j *journal) replace(content []byte) error {
	if err := state.ReplaceFile(j.path, j.path+".new", content); err != nil || runtime.GOOS == "windows" {
		return err // Windows cannot sync a directory
	}
	folder, err := os.Open(filepath.Dir(j.path))
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

func (j *journal) append(h header, entries []byte, at int64) error {
	file, err := os.OpenFile(j.path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	if _, err = file.WriteAt(entries, at); err == nil {
		_, err = file.WriteAt(h.bytes(), 0)
	}
	if err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

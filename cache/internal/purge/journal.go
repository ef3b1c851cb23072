package purge

import (
	"encoding/binary"
	"errors"
	"io"
	"maps"
	"net"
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
// docs/formats/purge.md gives the layout.
const (
	journalName    = "rules"
	magic          = "FTPURGE"
	journalVersion = 2
	// compactAfter is how many dead entries the file may hold.
	compactAfter = 64
)

// headerSize is that of a version's header. Version 1 lacks the history.
func headerSize(version byte) int {
	if version == 1 {
		return len(magic) + 1 + 4 + 3*8
	}
	return len(magic) + 1 + 4 + 5*8
}

type header struct {
	version        byte
	length         int64
	distrustBefore int64 // disk tiles fetched up to then may have been purged by rules that were lost
	horizon        int64 // see Store.horizon
	history        remembered
}

func (h header) bytes() []byte {
	b := append([]byte(magic), journalVersion, 0, 0, 0, 0)
	for _, n := range [...]int64{h.length, h.distrustBefore, h.horizon, h.history.began, h.history.starts} {
		b = binary.BigEndian.AppendUint64(b, uint64(n))
	}
	codec.SetChecksum(b[len(magic)+1:])
	return b
}

// entriesOf returns the rules' entries in pieces, so that megabytes of merged lists are not copied.
func entriesOf(rules []*rule) (pieces [][]byte, length int64) {
	var piece []byte
	for _, r := range rules {
		start, encoded := len(piece), r.encodedArea()
		piece = append(piece, make([]byte, 8)...)
		for _, n := range [...]int64{r.cutoff, r.version, r.lag} {
			piece = binary.BigEndian.AppendUint64(piece, uint64(n))
		}
		piece = r.appendHead(piece, encoded)
		size := len(piece) - start + len(encoded)
		binary.BigEndian.PutUint32(piece[start:], uint32(size))
		codec.SetChecksum(piece[start+4:], encoded)
		length += int64(size)
		if r.lists != nil {
			pieces, piece = append(pieces, piece, encoded), nil
		} else {
			piece = append(piece, encoded...)
		}
	}
	return append(pieces, piece), length
}

func parseHeader(file []byte) (h header, ok bool) {
	if len(file) <= len(magic) {
		return header{}, false
	}
	h.version = file[len(magic)]
	in := codec.Open(file[:min(headerSize(h.version), len(file))], magic+string(h.version))
	h.length, h.distrustBefore, h.horizon = in.Int64(), in.Int64(), in.Int64()
	if h.version > 1 {
		h.history = remembered{in.Int64(), in.Int64()}
	}
	return h, !in.Failed() && h.version >= 1 && h.version <= journalVersion && h.length >= int64(headerSize(h.version))
}

// parseJournal returns, even with an error, the rules before the damage.
func parseJournal(file []byte) (h header, rules []*rule, err error) {
	h, ok := parseHeader(file)
	if !ok {
		return header{}, nil, errUnreadable
	}
	entries := codec.NewReader(file[headerSize(h.version):min(h.length, int64(len(file)))])
	for at := int64(headerSize(h.version)); at < h.length; {
		size := int64(entries.Uint32()) // these four bytes included
		if size < 4 || size-4 > int64(entries.Len()) {
			return h, rules, errUnreadable
		}
		entry := codec.Open(entries.Bytes(int(size-4)), "")
		cutoff, version, lag := entry.Int64(), entry.Int64(), int64(0)
		if h.version > 1 {
			lag = entry.Int64()
		}
		r, err := parseRecord(entry.Bytes(entry.Len())) // a damaged entry has no bytes left, which is an error
		if err != nil {
			return h, rules, err
		}
		r.cutoff, r.version, r.lag = cutoff, version, lag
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
	s.history.remembered = j.written.history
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

package discover

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"net/http"
	"slices"
	"time"

	"foretile/internal/codec"
	"foretile/internal/wait"
	"foretile/upstream/internal/fetch"
)

// The cache is saved as one state file, so that a restart can serve whole maps while the origin is down. docs/formats.md describes it.
const (
	assetsName    = "assets"
	assetsVersion = 1
	// New content is saved after saveDelay. Each save is followed by a pause that keeps the average
	// rate below savedBytesPerSecond. If only lifetimes have changed, the save waits for saveInterval or Close.
	saveDelay, saveInterval = 20 * time.Millisecond, 10 * time.Minute
	savedBytesPerSecond     = 2 << 20
	maxSavedBytes           = 64 << 20
)

// The flags of a saved part.
const (
	savedVerbatim = 1 << iota
	savedGzipped
)

// snapshot is what is saved of the cache.
type snapshot struct {
	expired, styleChanged time.Time
	slots                 []keyedSlot
}

// takeSnapshot returns nil if nothing has changed since the last one.
func (c *documentCache) takeSnapshot() *snapshot {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.unsaved {
		return nil
	}
	c.unsaved = false
	saved := slices.DeleteFunc(c.keyedSlots(), func(s keyedSlot) bool { return !s.isSaved() })
	return &snapshot{c.expired, c.styleChanged, saved}
}

// copyAll returns a snapshot that also has the entries which are never saved.
func (c *documentCache) copyAll() *snapshot {
	c.mu.Lock()
	defer c.mu.Unlock()
	return &snapshot{c.expired, c.styleChanged, c.keyedSlots()}
}

// markUnsaved has the next snapshot taken even if nothing changes.
func (c *documentCache) markUnsaved() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.noteChange(false)
}

func (c *documentCache) restore(saved *snapshot) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if now := time.Now(); saved.expired.After(now) || saved.styleChanged.After(now) { // the clock was set back
		saved.expired, saved.styleChanged = now, now
	}
	c.expired, c.styleChanged = saved.expired, saved.styleChanged
	for _, s := range saved.slots {
		c.added++
		s.serial = c.added
		c.insert(s.key, &s.slot)
	}
}

func (s *Server) keepSaving() {
	for rest := time.Duration(0); s.running.Err() == nil; {
		wait.For(s.running, rest)
		wait.ForOrUntil(s.running, saveInterval, s.documents.changed)
		wait.For(s.running, saveDelay)
		rest = time.Duration(s.saveAssets()) * time.Second / savedBytesPerSecond
	}
	s.saveAssets()
}

// saveAssets returns how many bytes it wrote.
func (s *Server) saveAssets() (size int) {
	taken := s.documents.takeSnapshot()
	if taken == nil || len(taken.slots) == 0 && !s.hasAssetsFile {
		return 0
	}
	cfg := s.View().Config
	taken.slots = mostWanted(taken.slots, s.diskShare(cfg.Cache.Disk.Size))
	pieces := taken.encode(s.sharedName(cfg.Defaults.Headers))
	s.hasAssetsFile = true
	if s.state.Save(s.stateName(assetsName), assetsVersion, pieces...) != nil { // the store logs it
		s.documents.markUnsaved()
	}
	for _, piece := range pieces {
		size += len(piece)
	}
	return size
}

// diskShare returns how much of the disk's size is for this origin's file.
func (s *Server) diskShare(diskSize int64) int64 {
	origins := 1
	if s.origins != nil {
		origins = max(s.origins(), 1)
	}
	return min(diskSize/tierParts/int64(origins), maxSavedBytes)
}

// loadAssets ignores a file that is for another origin or account.
func (s *Server) loadAssets() {
	settings := &s.View().Config.Defaults
	data, version := s.state.Load(s.stateName(assetsName))
	s.hasAssetsFile = data != nil
	saved := decodeSnapshot(data, s.sharedName(settings.Headers))
	if version != assetsVersion || saved == nil {
		return
	}
	// The earlier run may have had ignore_no_store.
	isForbidden := func(part *answer) bool {
		return fetch.ReadCacheRules(part.header, settings.IgnoreNoStore).NotStored != ""
	}
	saved.slots = slices.DeleteFunc(saved.slots, func(s keyedSlot) bool { return slices.ContainsFunc(s.parts, isForbidden) })
	s.documents.restore(saved)
	s.documents.pool.trim()
}

// encode returns the file's content in pieces, so that no body is copied.
func (saved *snapshot) encode(identity string) (pieces [][]byte) {
	b := appendTime(appendTime(codec.AppendText(nil, identity), saved.expired), saved.styleChanged)
	for _, s := range saved.slots {
		b = append(append(b, s.key[:]...), byte(s.kind), flagIf(s.hasQuery, 1))
		b = binary.AppendUvarint(appendTime(appendTime(b, s.fetched), s.used), s.uses)
		b = append(b, byte(len(s.sprites)))
		for _, path := range s.sprites {
			b = codec.AppendText(b, path)
		}
		for _, part := range s.parts {
			b = codec.AppendText(append(b, flagIf(part.verbatim, savedVerbatim)|flagIf(part.gzipped, savedGzipped)), part.contentType)
			for _, name := range keptHeaders {
				b = codec.AppendText(b, part.header.Get(name))
			}
			pieces, b = append(pieces, binary.AppendUvarint(b, uint64(len(part.body))), part.body), nil
		}
	}
	return append(pieces, b)
}

// decodeSnapshot returns nil if the data is malformed, or has another identity.
func decodeSnapshot(data []byte, identity string) *snapshot {
	r := codec.NewReader(data)
	r.Require(r.Text() == identity)
	saved := &snapshot{expired: readTime(r), styleChanged: readTime(r)}
	for r.Len() > 0 {
		e := new(entry)
		s := keyedSlot{cacheKey(r.Bytes(len(cacheKey{}))), slot{entry: e}}
		e.kind, e.hasQuery = entryKind(r.Uint8()), r.Uint8() != 0
		r.Require(e.kind >= documentKind && e.isSaved())
		e.fetched, s.used, s.uses = readTime(r), readTime(r), r.Uvarint()
		for range r.Uint8() {
			e.sprites = append(e.sprites, r.Text())
		}
		e.parts = []*answer{decodePart(r)}
		if e.kind == spriteKind {
			e.parts = append(e.parts, decodePart(r))
		}
		saved.slots = append(saved.slots, s)
	}
	if r.Failed() {
		return nil
	}
	return saved
}

func decodePart(r *codec.Reader) *answer {
	flags, a, header := r.Uint8(), &answer{contentType: r.Text()}, http.Header{}
	for _, name := range keptHeaders {
		if value := r.Text(); value != "" {
			header.Set(name, value)
		}
	}
	a.setHeader(header, true) // loadAssets drops it if no-store applies
	a.body = bytes.Clone(r.Bytes(r.UpTo(r.Len())))
	a.digest = maphash.Bytes(digestSeed, a.body)
	if flags&savedVerbatim != 0 {
		a.keepVerbatim(a.body, flags&savedGzipped != 0)
	}
	return a
}

func flagIf(isSet bool, flag byte) byte {
	if isSet {
		return flag
	}
	return 0
}

func appendTime(b []byte, t time.Time) []byte {
	return binary.BigEndian.AppendUint64(b, uint64(later(t, time.Unix(0, 0)).UnixNano()))
}

func readTime(r *codec.Reader) time.Time { return time.Unix(0, r.Int64()) }

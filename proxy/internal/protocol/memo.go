package protocol

import (
	"hash/maphash"
	"strings"
	"sync/atomic"

	"foretile/internal/query"
)

const (
	// The memo has an entry, of about 500 bytes, for each 16 KiB of the memory tier.
	bytesPerMemoEntry = 16 << 10
	minMemoEntries    = 16 << 10
	maxMemoEntries    = 4 << 20
	entriesPerVariant = 16
	memoWays          = 4
	maxMemoTarget     = 768
)

// memo remembers the routes of recent tile URLs whose parsing allocates: those with
// a query or escapes, and the origin's own spellings. It takes no lock.
//
// It is for one config and one version of the catalog, and is dropped whole when either
// changes, since a single old route would keep all of its layers in memory. It is dropped too after
// many new variants, as from a client that adds a timestamp, since its routes keep their sources.
type memo struct {
	settings *settings
	version  uint64
	// lastVariant is the catalog's VariantsMade at which the memo is dropped.
	lastVariant uint64
	seed        maphash.Seed
	nextWay     atomic.Uint32
	buckets     [][memoWays]atomic.Pointer[memoEntry]
}

// memoKey is a whole target, or with hasKey the parts of one that come before and after a layer's key.
type memoKey struct {
	before, after string
	hasKey        bool
}

type memoEntry struct {
	id    memoKey
	route Route
}

func newMemo(s *settings, version, variantsMade uint64) *memo {
	entries := min(max(s.memorySize/bytesPerMemoEntry, minMemoEntries), maxMemoEntries)
	return &memo{
		settings: s, version: version, lastVariant: variantsMade + uint64(entries/entriesPerVariant),
		seed: maphash.MakeSeed(), buckets: make([][memoWays]atomic.Pointer[memoEntry], entries/memoWays),
	}
}

// recall is resolve through the memo.
func (rt *Router) recall(r *Route, s *settings, target string) {
	m, version := rt.memo.Load(), rt.catalog.Version()
	if m == nil || m.settings != s || m.version != version || rt.catalog.VariantsMade() > m.lastVariant {
		if s != rt.settings.Load() { // a reload has just overtaken this request
			*r = *rt.resolvePublic(s, target, true)
			return
		}
		old := m
		m = newMemo(s, version, rt.catalog.VariantsMade())
		rt.memo.CompareAndSwap(old, m)
	}
	keyless, key := cutKey(target)
	if key != "" {
		if known := m.find(keyless); known != nil {
			*r = *known
			r.Key = key
			return
		}
	}
	if known := m.find(memoKey{before: target}); known != nil {
		*r = *known
		return
	}
	target = strings.Clone(target)
	*r = *rt.resolvePublic(s, target, true)
	if r.Kind == Tile {
		rt.remember(m, r, target)
	}
}

// remember keeps a route without its layer's key, so that all clients of a tile share one entry, and a long token takes no room.
func (rt *Router) remember(m *memo, r *Route, target string) {
	id, key := cutKey(target)
	_, otherParams, _ := strings.Cut(strings.TrimSuffix(id.before, keyParam)+id.after, "?")
	if key == "" || key != r.Key || query.Has(otherParams, "key") {
		id = memoKey{before: target}
	}
	if len(id.before)+len(id.after) > maxMemoTarget {
		return
	}
	if rt.NoteFor != nil {
		r.LayerNote = rt.NoteFor(r.LayerName)
	}
	e := &memoEntry{id: id, route: *r}
	if id.hasKey { // the strings would otherwise keep the whole target in memory
		e.id.before, e.id.after = strings.Clone(id.before), strings.Clone(id.after)
		e.route.Path, e.route.Query, e.route.Key = strings.Clone(r.Path), strings.Clone(r.Query), ""
	}
	m.put(e)
}

const keyParam = "key="

// cutKey takes the value of ?key= out of a target. It returns "" if there is none, or if it has escapes.
func cutKey(target string) (keyless memoKey, key string) {
	_, rest, _ := strings.Cut(target, "?")
	if !strings.Contains(rest, keyParam) {
		return memoKey{}, ""
	}
	for rest != "" {
		pair, next, _ := strings.Cut(rest, "&")
		if key, found := strings.CutPrefix(pair, keyParam); found && !strings.Contains(key, "%") && !strings.Contains(key, "+") {
			start := len(target) - len(rest) + len(keyParam)
			return memoKey{target[:start], target[start+len(key):], true}, key
		}
		rest = next
	}
	return memoKey{}, ""
}

func (m *memo) bucketOf(id memoKey) *[memoWays]atomic.Pointer[memoEntry] {
	hash := maphash.String(m.seed, id.before)
	if id.after != "" {
		hash = hash*31 + maphash.String(m.seed, id.after)
	}
	return &m.buckets[hash%uint64(len(m.buckets))]
}

func (m *memo) find(id memoKey) *Route {
	bucket := m.bucketOf(id)
	for i := range bucket {
		if e := bucket[i].Load(); e != nil && e.id == id {
			return &e.route
		}
	}
	return nil
}

func (m *memo) put(e *memoEntry) {
	bucket := m.bucketOf(e.id)
	for i := range bucket {
		if bucket[i].CompareAndSwap(nil, e) {
			return
		}
	}
	bucket[m.nextWay.Add(1)%memoWays].Store(e)
}

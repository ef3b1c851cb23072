package protocol

import (
	"hash/maphash"
	"strings"
	"sync/atomic"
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

type memoEntry struct {
	target string
	route  *Route
}

func newMemo(s *settings, version, variantsMade uint64) *memo {
	entries := min(max(s.memorySize/bytesPerMemoEntry, minMemoEntries), maxMemoEntries)
	return &memo{
		settings: s, version: version, lastVariant: variantsMade + uint64(entries/entriesPerVariant),
		seed: maphash.MakeSeed(), buckets: make([][memoWays]atomic.Pointer[memoEntry], entries/memoWays),
	}
}

func (rt *Router) recall(s *settings, target string) *Route {
	m, version := rt.memo.Load(), rt.catalog.Version()
	if m == nil || m.settings != s || m.version != version || rt.catalog.VariantsMade() > m.lastVariant {
		if s != rt.settings.Load() { // a reload has just overtaken this request
			return rt.resolvePublic(s, target, true)
		}
		old := m
		m = newMemo(s, version, rt.catalog.VariantsMade())
		rt.memo.CompareAndSwap(old, m)
	}
	bucket := &m.buckets[maphash.String(m.seed, target)%uint64(len(m.buckets))]
	way := -1
	for i := range bucket {
		switch e := bucket[i].Load(); {
		case e == nil:
			way = i
		case e.target == target:
			return e.route
		}
	}
	e := &memoEntry{target: strings.Clone(target)}
	e.route = rt.resolvePublic(s, e.target, true)
	if e.route.Kind == Tile && len(target) <= maxMemoTarget {
		if rt.NoteFor != nil {
			e.route.LayerNote = rt.NoteFor(e.route.LayerName)
		}
		if way < 0 {
			way = int(m.nextWay.Add(1) % memoWays)
		}
		bucket[way].Store(e)
	}
	return e.route
}

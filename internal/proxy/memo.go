package proxy

import (
	"hash/maphash"
	"net/http"
	"strings"
	"sync/atomic"
)

const (
	// The memo has an entry, of about 500 bytes, for each 16 KiB of the memory tier.
	bytesPerMemoEntry = 16 << 10
	minMemoEntries    = 16 << 10
	maxMemoEntries    = 4 << 20
	memoWays          = 4
	maxMemoTarget     = 768
)

// memo remembers the routes of recent tile URLs whose parsing allocates: those with
// a query or escapes, and the origin's own spellings. It takes no lock.
type memo struct {
	seed    maphash.Seed
	turn    atomic.Uint32
	buckets [][memoWays]atomic.Pointer[memoEntry]
}

type memoEntry struct {
	target   string
	settings *settings
	version  uint64 // the catalog's
	route    route
}

func newMemo(memorySize int64) *memo {
	entries := min(max(memorySize/bytesPerMemoEntry, minMemoEntries), maxMemoEntries)
	return &memo{seed: maphash.MakeSeed(), buckets: make([][memoWays]atomic.Pointer[memoEntry], entries/memoWays)}
}

func (p *Proxy) recall(s *settings, target string) *route {
	m, version := p.memo, p.catalog.Version()
	bucket := &m.buckets[maphash.String(m.seed, target)%uint64(len(m.buckets))]
	way := -1
	for i := range bucket {
		switch e := bucket[i].Load(); {
		case e == nil || e.settings != s || e.version != version:
			way = i
		case e.target == target:
			return &e.route
		}
	}
	e := &memoEntry{target: strings.Clone(target), settings: s, version: version}
	e.route = p.resolve(s, e.target, http.MethodGet)
	if e.route.kind == tileRoute && len(target) <= maxMemoTarget {
		if way < 0 {
			way = int(m.turn.Add(1) % memoWays)
		}
		bucket[way].Store(e)
	}
	return &e.route
}

package discover

import (
	"context"
	"errors"
	"fmt"
	"time"

	"foretile/internal/bypass"
)

const (
	// A client gets the older copy of a document if the origin takes longer than maxDocumentWait.
	// For slowPeriod after that, or until the origin answers promptly, others get theirs at once.
	maxDocumentWait, slowPeriod = 3 * time.Second, 10 * time.Second
	// After a failed refresh, the older copy is served for this long before the next.
	refreshBackoff = time.Second
)

// outcome says where an entry came from.
type outcome uint8

const (
	hit       outcome = iota
	miss              // the origin was asked
	refreshed         // the origin was asked about an older copy
	stale             // the origin failed, or was slow
)

// Shared returns the resource from the cache, or fetches it for all clients. It returns nil if the client has left, or has
// to ask the origin itself. The reason then says why, and is empty if resources of this kind are never cached.
func (r *Resource) Shared(ctx context.Context, client uint64) (*Document, bypass.Reason) {
	if !r.Role.IsCached() {
		return nil, r.Bypass
	}
	arrived := time.Now()
	found, how, reason := r.find(ctx)
	if found == nil {
		return nil, reason
	}
	if found.kind == spriteKind {
		if matching := r.server.documents.matchOtherHalf(halfKey{r.cacheKey(), client}, r.part(), found, arrived); matching != found {
			found, how = matching, hit
		}
	}
	return r.describe(found, how), ""
}

// find returns the entry to answer with, which it fetches unless there is a fresh one.
func (r *Resource) find(ctx context.Context) (*entry, outcome, bypass.Reason) {
	s := r.server
	s.notePurges()
	switch kept := s.documents.get(r.cacheKey()); {
	case kept == nil || s.freshFor(kept) <= 0:
		return r.fetchOrStale(ctx, kept)
	case kept.kind == unsharedKind:
		return nil, 0, bypass.NotStorable
	default:
		return kept, hit, ""
	}
}

// fetchOrStale asks the origin, and falls back on an older copy if that fails or is slow. kept is the cache's expired entry, or nil.
func (r *Resource) fetchOrStale(ctx context.Context, kept *entry) (*entry, outcome, bypass.Reason) {
	s, key := r.server, r.cacheKey()
	discovered := r.discovered()
	older := s.staleCopy(kept, discovered)
	expiry := s.documents.expiry(documentKind)
	var tooSlow <-chan time.Time
	if older != nil {
		failed := time.Unix(0, older.failed.Load())
		if failed.After(expiry) && time.Since(failed) < refreshBackoff {
			return older, stale, ""
		}
		tooSlow = time.After(maxDocumentWait)
	}
	// A fetch that began before a purge must not answer for a request that came after it.
	own := *r // the fetch may outlast the request
	flight := s.flights.DoChan(fmt.Sprint(key, expiry.UnixNano()), func() (any, error) { return own.refresh(kept) })
	if older != nil && time.Now().UnixNano() < s.slowUntil.Load() {
		return older, stale, ""
	}
	select {
	case <-ctx.Done():
		return nil, 0, ""
	case <-tooSlow:
		s.slowUntil.Store(time.Now().Add(slowPeriod).UnixNano())
		return older, stale, ""
	case result := <-flight:
		switch err := result.Err; {
		case err == nil:
		case older != nil && isFailure(err):
			return older, stale, ""
		case errors.Is(err, errNotShared), errors.Is(err, errWrongContent):
			return nil, 0, bypass.NotStorable
		default:
			return nil, 0, bypass.Refused
		}
		fetched := result.Val.(*entry)
		if discovered != nil && fetched.edition() != discovered.edition() {
			s.rounds.await(ctx) // it may name URLs that we do not know yet
		}
		if kept != nil && kept.hasContent() {
			return fetched, refreshed, ""
		}
		return fetched, miss, ""
	}
}

func (s *Server) notePurges() {
	if s.lastPurge != nil {
		s.documents.expire(s.lastPurge())
	}
}

// freshFor returns how much longer an entry is fresh, which is 0 or less if it is not.
func (s *Server) freshFor(e *entry) time.Duration {
	age := time.Since(e.fetched)
	if age < 0 || e.fetched.Before(s.documents.expiry(e.kind)) { // age is negative if the clock was set back
		return 0
	}
	return e.lifetime(&s.View().Config.Defaults) - age
}

// staleCopy returns the newer of two copies, either of which may be nil, if it may be served while the origin fails.
func (s *Server) staleCopy(kept, discovered *entry) *entry {
	if kept == nil || discovered != nil && discovered.fetched.After(kept.fetched) {
		kept = discovered
	}
	if kept == nil || !kept.mayBeStale(&s.View().Config.Defaults) {
		return nil
	}
	return kept
}

// discovered returns discovery's own copy of the resource, or nil.
func (r *Resource) discovered() *entry {
	if !r.Role.IsDocument() {
		return nil
	}
	v, path := r.server.View(), comparablePath(r.path)
	for _, d := range v.found.documents {
		if comparablePath(d.path) != path || v.Index.Role(d.path, d.query).Key != r.Key {
			continue
		}
		if kind := documentKindOf(d.body); d.isShareable(kind == capabilitiesKind) {
			return &entry{group: group{kind: kind}, parts: []*answer{d.answer}, fetched: d.fetched}
		}
	}
	return nil
}

// CacheState is what a request for a resource would find in the cache.
type CacheState struct {
	// Cached says that the answer is kept, if it turns out to be fit for that. If not, Bypass may say why.
	Cached bool
	Bypass bypass.Reason
	// Held says that there is a copy in memory. It is stale unless FreshFor is above 0.
	Held     bool
	Fetched  time.Time
	FreshFor time.Duration
}

// Peek fetches nothing, and does not count as a request.
func (r *Resource) Peek() CacheState {
	if !r.Role.IsCached() {
		return CacheState{Bypass: r.Bypass}
	}
	s := r.server
	s.notePurges()
	kept := s.documents.peek(r.cacheKey())
	if kept != nil && s.freshFor(kept) > 0 {
		if kept.kind == unsharedKind {
			return CacheState{Bypass: bypass.NotStorable}
		}
		return CacheState{Cached: true, Held: true, Fetched: kept.fetched, FreshFor: s.freshFor(kept)}
	}
	if older := s.staleCopy(kept, r.discovered()); older != nil {
		return CacheState{Cached: true, Held: true, Fetched: older.fetched}
	}
	return CacheState{Cached: true}
}

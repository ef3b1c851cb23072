package discover

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"foretile/internal/bounded"
	"foretile/internal/budget"
	"foretile/internal/wait"
	"foretile/upstream/internal/fetch"
	"foretile/upstream/internal/ogc"
)

const (
	documentTTL = 30 * time.Second
	// A client gets the older copy of a document if the origin takes longer than this.
	maxDocumentWait    = 3 * time.Second
	maxCachedDocuments = 1024
	// The cache has minCachedBytes, and room for three of the largest document, up to maxCachedBytes.
	minCachedBytes, maxCachedBytes = 8 << 20, 64 << 20
	sharedAtOnce                   = 8 // fetches
)

var errNotShared = errors.New("the answer is not a document for everyone")

// documentCache holds documents as the origin wrote them. Each client's address goes into
// its own copy, so that a forged Host reaches nobody else.
type documentCache struct {
	flights  singleflight.Group
	fetching *wait.Gate
	entries  *bounded.Map[*answer]
	largest  atomic.Int64
	expired  atomic.Pointer[time.Time] // what was fetched before this is stale
}

func (c *documentCache) init() {
	c.fetching, c.entries = wait.NewGate(sharedAtOnce), bounded.New[*answer](maxCachedDocuments, minCachedBytes)
	c.expire(time.Time{})
}

func (c *documentCache) get(key string) (kept *answer, fresh bool) {
	kept, found := c.entries.Get(key)
	return kept, found && kept.fetched.After(*c.expired.Load()) && time.Since(kept.fetched) < documentTTL
}

func (c *documentCache) put(key string, fetched *answer) {
	if size := int64(len(fetched.body)); size > c.largest.Load() {
		c.largest.Store(size)
		c.entries.Resize(min(minCachedBytes+3*size, maxCachedBytes))
	}
	c.entries.Put(key, fetched, int64(max(len(fetched.body), minCachedBytes/maxCachedDocuments)), 0)
}

func (c *documentCache) expire(before time.Time) { c.expired.Store(&before) }

// Document is an answer that names the site's URLs. One from Read has only Edition and For.
type Document struct {
	ContentType, Disposition string
	// Fetched says that the origin was asked just now, and Stale that it failed or was slow.
	Fetched, Stale bool
	// Edition is a cache key for the result of For: the view that rewrites the document, and a hash of its text.
	Edition [2]uint64
	// For returns the document with its URLs pointing at baseURL, and carrying key if that is not empty.
	For func(baseURL, key string) []byte
}

// Shared returns the resource if it is a document for all anonymous clients. It returns nil
// if the client has to ask the origin itself, or has left.
func (r *Resource) Shared(ctx context.Context) *Document {
	if r.role != ogc.Shared {
		return nil
	}
	s := r.server
	describe := func(a *answer, fetched, stale bool) *Document {
		v := s.View()
		return &Document{
			a.contentType, a.disposition, fetched, stale, [2]uint64{v.serial, a.digest},
			func(baseURL, key string) []byte { return v.Index.Rewrite(a.body, baseURL, key) },
		}
	}
	key := r.path + " " + r.key // a server may copy its spelling of the path into the document
	older, fresh := s.documents.get(key)
	if fresh {
		return describe(older, false, false)
	}
	discovered := s.discovered(r.key)
	var tooSlow <-chan time.Time
	if older = cmp.Or(older, discovered); older != nil {
		tooSlow = time.After(maxDocumentWait)
	}
	path, query, advertised := r.path, r.query, r.advertised
	select {
	case <-ctx.Done():
		return nil
	case <-tooSlow:
	case result := <-s.documents.flights.DoChan(key, func() (any, error) { return s.fetchShared(key, path, query, advertised) }):
		if result.Err == nil {
			fetched := result.Val.(*answer)
			if discovered != nil && fetched.digest != discovered.digest {
				s.rounds.await(ctx) // it may name URLs that we do not know yet
			}
			return describe(fetched, true, false)
		}
		if older == nil || !isOutage(result.Err) && statusOf(result.Err) < http.StatusInternalServerError {
			return nil
		}
	}
	return describe(older, false, true)
}

// discovered returns discovery's own copy of a document, or nil.
func (s *Server) discovered(key string) *answer {
	v := s.View()
	for _, d := range v.found.documents {
		if _, theirs := v.Index.Role(d.path, d.query); theirs == key && !d.private {
			return d.answer
		}
	}
	return nil
}

// fetchShared sends the operator's credentials only to paths that the origin advertises.
func (s *Server) fetchShared(key, path, query string, advertised bool) (*answer, error) {
	if !s.documents.fetching.Enter(s.running) {
		return nil, &fetch.Error{Message: "too many documents are being fetched"}
	}
	defer s.documents.fetching.Leave()
	address := s.origin.PublicURL(s.origin.Root, path, query)
	if advertised {
		address = s.origin.URL(path, query)
	}
	ctx := s.running
	if s.budget != nil {
		var claim *budget.Claim
		ctx, claim = s.budget.NewClaim(ctx, 0)
		defer claim.Release()
	}
	fetched, err := s.get(ctx, address, advertised)
	if err != nil {
		return nil, err
	}
	if _, err := ogc.Identify(fetched.body); err != nil || fetched.private {
		s.documents.entries.Delete(key)
		return nil, errNotShared
	}
	for _, d := range s.View().found.documents {
		if d.digest == fetched.digest { // one copy will do
			fetched.body = d.body
		}
	}
	s.documents.put(key, fetched)
	return fetched, nil
}

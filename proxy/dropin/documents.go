package dropin

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/gzip"
	"golang.org/x/sync/singleflight"

	"foretile/upstream/ogc"
)

const (
	documentTTL = 30 * time.Second
	// A client gets the older copy of a document if the origin takes longer than this.
	documentPatience   = 3 * time.Second
	maxCachedDocuments = 1024
	maxCachedBytes     = 64 << 20
	sharedAtOnce       = 8  // fetches
	rewritesAtOnce     = 64 // each holds a copy until its client has taken it
)

var errNotShared = errors.New("the answer is not a document for everyone")

// documentCache holds documents as the origin wrote them. Each client's address goes into
// its own copy, so that a forged Host reaches nobody else.
type documentCache struct {
	flights           singleflight.Group
	fetching, sending gate

	mu      sync.Mutex
	entries map[string]*answer
	bytes   int
	expired time.Time // what was fetched before this is stale
}

func (c *documentCache) init() {
	c.entries = map[string]*answer{}
	c.fetching.init(sharedAtOnce)
	c.sending.init(rewritesAtOnce)
}

func (c *documentCache) get(key string) (kept *answer, fresh bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	kept = c.entries[key]
	return kept, kept != nil && kept.fetched.After(c.expired) && time.Since(kept.fetched) < documentTTL
}

// put replaces an entry, or with nil removes it.
func (c *documentCache) put(key string, fetched *answer) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.remove(key)
	if fetched == nil {
		return
	}
	for len(c.entries) >= maxCachedDocuments || len(c.entries) > 0 && c.bytes+len(fetched.body) > maxCachedBytes {
		oldest, at := "", time.Now().Add(time.Hour)
		for key, entry := range c.entries {
			if entry.fetched.Before(at) {
				oldest, at = key, entry.fetched
			}
		}
		c.remove(oldest)
	}
	c.entries[key] = fetched
	c.bytes += len(fetched.body)
}

func (c *documentCache) remove(key string) {
	if old := c.entries[key]; old != nil {
		c.bytes -= len(old.body)
		delete(c.entries, key)
	}
}

func (c *documentCache) expire(before time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.expired = before
}

// serveShared answers with a document that all anonymous clients share. It reports
// false, having sent nothing, if the client has to ask the origin itself.
func (x *exchange) serveShared(key string, advertised bool) bool {
	older, fresh := x.documents.get(key)
	if fresh {
		x.sendShared(older, "HIT", "hit")
		return true
	}
	discovered := x.discovered(key)
	if older == nil {
		older = discovered
	}
	var impatience <-chan time.Time
	if older != nil {
		impatience = time.After(documentPatience)
	}
	path, query := x.path, x.r.URL.RawQuery
	flight := x.documents.flights.DoChan(key, func() (any, error) { return x.fetchShared(key, path, query, advertised) })
	select {
	case <-x.r.Context().Done():
		return true
	case <-impatience:
	case landed := <-flight:
		if landed.Err == nil {
			fetched := landed.Val.(*answer)
			if discovered != nil && !bytes.Equal(fetched.body, discovered.body) {
				x.rounds.await(x.r.Context()) // it may name URLs that we do not know yet
			}
			x.sendShared(fetched, "MISS", "fwd=uri-miss; stored")
			return true
		}
		if status := statusOf(landed.Err); older == nil || !isOutage(landed.Err) && status < http.StatusInternalServerError {
			return false
		}
	}
	x.sendShared(older, "STALE", "hit; detail=stale")
	return true
}

// discovered returns discovery's own copy of a document, or nil.
func (s *Site) discovered(key string) *answer {
	v := s.current.Load()
	for _, d := range v.found.documents {
		if _, theirs := v.index.Role(d.path, d.query); theirs == key && !d.private {
			return d.answer
		}
	}
	return nil
}

// fetchShared lends the operator's credentials only to paths that the origin advertises.
func (s *Site) fetchShared(key, path, query string, advertised bool) (*answer, error) {
	if !s.documents.fetching.enter(s.running) {
		return nil, &fetchError{0, "too many documents are being fetched"}
	}
	defer s.documents.fetching.leave()
	address := s.origin.PublicURL(s.origin.Root, path, query)
	if advertised {
		address = s.origin.URL(path, query)
	}
	fetched, err := s.fetch(s.running, address, advertised)
	if err != nil {
		return nil, err
	}
	if _, err := ogc.Identify(fetched.body); err != nil || fetched.private {
		s.documents.put(key, nil)
		return nil, errNotShared
	}
	s.documents.put(key, fetched)
	return fetched, nil
}

func (x *exchange) sendShared(document *answer, outcome, cacheStatus string) {
	if !x.admit(&x.documents.sending) {
		return
	}
	defer x.documents.sending.leave()
	body := x.index().Rewrite(document.body, x.from.BaseURL, x.from.Key)
	etag := fmt.Sprintf(`"%016x"`, xxhash.Sum64(body))
	x.from.SetCORS()
	header := x.w.Header()
	header.Set("Etag", "W/"+etag)
	header.Set("Cache-Control", "private, no-cache") // it holds this client's own host and key
	header.Set("X-Cache", outcome)
	header.Set("Cache-Status", "foretile; "+cacheStatus)
	header.Add("Vary", "Accept-Encoding")
	if strings.Contains(x.r.Header.Get("If-None-Match"), etag) {
		x.w.WriteHeader(http.StatusNotModified)
		return
	}
	for name, value := range map[string]string{"Content-Type": document.contentType, "Content-Disposition": document.disposition} {
		if value != "" {
			header.Set(name, value)
		}
	}
	body = x.encode(header, body)
	x.w.WriteHeader(http.StatusOK)
	_, _ = x.w.Write(body) // a client that has left needs no answer
}

// encode compresses a rewritten document if the client can take that, and sets the headers to suit.
func (x *exchange) encode(header http.Header, body []byte) []byte {
	header.Del("Content-Encoding")
	if x.from.AcceptsGzip {
		var compressed bytes.Buffer
		w, _ := gzip.NewWriterLevel(&compressed, gzip.BestSpeed) // a valid level
		_, _ = w.Write(body)                                     // into memory
		_ = w.Close()
		body = compressed.Bytes()
		header.Set("Content-Encoding", "gzip")
	}
	header.Set("Content-Length", strconv.Itoa(len(body)))
	return body
}

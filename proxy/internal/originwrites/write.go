package originwrites

import (
	"context"
	"io"
	"net/http"
	"path"
	"regexp"
	"strings"

	"foretile/internal/query"
)

// A write is a request that changes what an origin draws, if the origin accepts it.
type write interface {
	// accepted reads what it needs of an answer whose status is 2xx, and may learn from it what was done.
	accepted(answer io.Reader) bool
	// purges returns what to purge if the write was carried out.
	purges(s *site) batch
}

// A writeReader reads what it needs of a request's body, and returns nil if that is no write after all.
// ctx has a claim on the memory budget, for large bodies.
type writeReader func(ctx context.Context, body io.Reader) write

// readerFor returns nil for a request that cannot be a write.
func (x *exchange) readerFor(r *http.Request) writeReader {
	switch r.Method {
	case http.MethodGet, http.MethodHead:
		if !query.Has(r.URL.RawQuery, "operation") {
			return nil
		}
		return ignoringBody(readDeletion(query.Parse(r.URL.RawQuery)))
	case http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete:
	default:
		return nil
	}
	management, at := x.scope.Site().Management(), servletPath(r)
	if rest, below := strings.CutPrefix(at, management.CachePath); below && management.CachePath != "" {
		return cacheRequestReader(r, rest)
	}
	if rest, below := strings.CutPrefix(at, management.CatalogPath); below && management.CatalogPath != "" {
		return ignoringBody(readCatalogWrite(rest))
	}
	if r.Method != http.MethodPost {
		return nil
	}
	return func(ctx context.Context, body io.Reader) write {
		return readPosted(ctx, r, body, management.CatalogPath != "")
	}
}

// ignoringBody returns the reader for a write that its URL describes in full. It returns nil if w is nil.
func ignoringBody(w write) writeReader {
	if w == nil {
		return nil
	}
	return func(context.Context, io.Reader) write { return w }
}

// pathParameter matches what a Java server leaves out of a path, such as ;jsessionid=1.
var pathParameter = regexp.MustCompile(`;[^/]*`)

// servletPath returns a request's path as a Java server, such as GeoServer, reads it.
func servletPath(r *http.Request) string {
	return path.Clean(pathParameter.ReplaceAllString(r.URL.Path, ""))
}

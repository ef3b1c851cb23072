package discover

import (
	"context"
	"crypto/sha256"
	"hash/maphash"
	"net/http"
	"net/url"
	"strings"

	"foretile/internal/budget"
	"foretile/internal/percent"
	"foretile/upstream/internal/fetch"
	"foretile/upstream/internal/ogc"
)

// maxPossibleDocument is how much of an answer is held back on the chance that it is a document.
const maxPossibleDocument = 4 << 20

// Resource is what the server has at a URL that is not a cached tile. It is for one request.
type Resource struct {
	// Root is the server's scheme and host, and Transport sends requests to it.
	Root      string
	Transport http.RoundTripper

	ogc.Handling

	server      *Server
	path, query string // escaped
}

// Resource returns nil for a path that is not the server's. reading says that the method is GET or HEAD.
func (s *Server) Resource(path, query string, reading bool) *Resource {
	index := s.View().Index
	if index.Place(path, query, reading) == ogc.Outside {
		return nil
	}
	r := &Resource{Root: s.origin.Root, Transport: s.transport, server: s, path: path, query: query}
	if reading {
		r.Handling = index.RoleAmong(path, query, s.documents.namesSprite)
	}
	return r
}

// cacheKey has the path as it was sent, since a server may copy its spelling into a document. It is saved, so its recipe must not change.
func (r *Resource) cacheKey() cacheKey {
	if r.Role != ogc.Sprite {
		return sha256.Sum256([]byte(r.path + " " + r.Key))
	}
	index, _ := spriteHalves(r.path)
	return sha256.Sum256([]byte("sprite " + index + " " + r.Key))
}

func comparablePath(path string) string { return strings.TrimRight(percent.Decode(path), "/") }

// holdsURLs reports whether the answer may name the origin.
func (r *Resource) holdsURLs() bool {
	return r.Role != ogc.Opaque && r.Role != ogc.Sprite && r.Role != ogc.Glyphs && r.Role != ogc.SourceData
}

// ExpectCapabilities marks the answer as one to rewrite. It is for a POST whose body asks for capabilities.
func (r *Resource) ExpectCapabilities() { r.Role = ogc.OtherCapabilities }

// Direct points a copy of the client's request at the server.
func (r *Resource) Direct(out *http.Request, acceptsGzip bool) {
	root := r.Root
	if v := r.server.View(); v.TileRoot != "" && r.Role != ogc.KnownDocument && v.Index.IsTileService(r.path) {
		root = v.TileRoot
	}
	scheme, host, _ := strings.Cut(root, "://")
	out.URL, out.Host = &url.URL{Scheme: scheme, Host: host, Path: out.URL.Path, RawPath: r.path, RawQuery: r.server.origin.PassQuery(r.query)}, ""
	out.Header.Add("Via", r.server.client.Via())
	if r.Role == ogc.KnownDocument || r.Role == ogc.OtherCapabilities || r.Role == ogc.Listing {
		out.Header.Del("Range")
	}
	if r.holdsURLs() { // we have to be able to read the answer
		out.Header.Del("Accept-Encoding")
		if acceptsGzip {
			out.Header.Set("Accept-Encoding", "gzip")
		}
	}
}

// RewriteLimit is the size up to which an answer of a type is worth offering to Read, or 0.
func (r *Resource) RewriteLimit(contentType string) int64 {
	switch {
	case !r.holdsURLs(), r.Role == ogc.AdminPage && !strings.HasPrefix(contentType, "text/html"), r.Role == ogc.Legend && !strings.Contains(contentType, "json"):
		return 0
	case r.Role == ogc.KnownDocument, r.Role == ogc.OtherCapabilities:
		return ogc.MaxDocumentSize
	}
	return maxPossibleDocument
}

// Read returns a passed-through answer as a Document, or nil if it is not one after all.
// It takes room from ctx's claim, and its only error is budget.ErrNoRoom.
func (r *Resource) Read(ctx context.Context, body []byte, contentEncoding string) (*Document, error) {
	text, err := decodeDocument(ctx, body, contentEncoding, ogc.MaxDocumentSize)
	if statusOf(err) == 0 { // decodeDocument's other errors are about the content
		return nil, budget.ErrNoRoom
	}
	if err != nil {
		return nil, nil
	}
	d := new(Document)
	d.Edition, d.For = r.rewriting(text, maphash.Bytes(digestSeed, text))
	switch r.Role {
	case ogc.AdminPage:
		index := r.server.View().Index
		d.For = func(baseURL, _ string) []byte { return index.RewritePage(text, baseURL) }
	case ogc.Listing, ogc.Legend:
		if !fetch.IsJSONData(text) {
			return nil, nil
		}
	default:
		if _, err := ogc.Identify(text); err != nil && !ogc.DescribesService(text) {
			return nil, nil
		}
	}
	return d, nil
}

// rewriting returns the Edition and For of a Document.
func (r *Resource) rewriting(text []byte, digest uint64) ([2]uint64, func(baseURL, key string) []byte) {
	v, path := r.server.View(), r.path
	if documentKindOf(text) == documentKind { // its links may be relative to its path
		digest ^= maphash.String(digestSeed, path)
	}
	return [2]uint64{v.serial, digest}, func(baseURL, key string) []byte { return v.Index.RewriteAt(path, text, baseURL, key) }
}

// RewriteLocation points a redirect at baseURL, if the proxy can answer it.
func (r *Resource) RewriteLocation(location, baseURL, key string) string {
	return r.server.View().Index.RewriteLocation(location, baseURL, key)
}

package discover

import (
	"context"
	"hash/maphash"
	"net/http"
	"net/url"
	"strings"

	"foretile/internal/budget"
	"foretile/upstream/internal/ogc"
)

// maxSuspected is how much of an answer is held back on the chance that it is a document.
const maxSuspected = 4 << 20

// Resource is what the server has at a URL that is not a cached tile. It is for one request.
type Resource struct {
	// Root is the server's scheme and host, and Transport sends requests to it.
	Root      string
	Transport http.RoundTripper

	server      *Server
	path, query string // escaped
	role        ogc.Role
	key         string // of a shared document
	advertised  bool
}

// Resource returns nil for a path that is not the server's. reading says that the method is GET or HEAD.
func (s *Server) Resource(path, query string, reading bool) *Resource {
	index := s.View().Index
	place := index.Place(path, query, reading)
	if place == ogc.Outside {
		return nil
	}
	r := &Resource{Root: s.origin.Root, Transport: s.transport, server: s, path: path, query: query, advertised: place == ogc.Advertised}
	if reading {
		r.role, r.key = index.Role(path, query)
	}
	return r
}

// ExpectCapabilities marks the answer as one to rewrite. It is for a POST whose body asks for capabilities.
func (r *Resource) ExpectCapabilities() { r.role = ogc.Described }

// Direct points a copy of the client's request at the server.
func (r *Resource) Direct(out *http.Request, acceptsGzip bool) {
	root := r.Root
	if v := r.server.View(); v.TileRoot != "" && r.role != ogc.Shared && v.Index.IsTileService(r.path) {
		root = v.TileRoot
	}
	scheme, host, _ := strings.Cut(root, "://")
	out.URL, out.Host = &url.URL{Scheme: scheme, Host: host, Path: out.URL.Path, RawPath: r.path, RawQuery: r.server.origin.PassQuery(r.query)}, ""
	out.Header.Add("Via", r.server.client.Via())
	if r.role == ogc.Shared || r.role == ogc.Described {
		out.Header.Del("Range")
	}
	if r.role != ogc.Opaque { // we have to be able to read the answer
		out.Header.Del("Accept-Encoding")
		if acceptsGzip {
			out.Header.Set("Accept-Encoding", "gzip")
		}
	}
}

// RewriteLimit is the size up to which an answer of a type is worth offering to Read, or 0.
func (r *Resource) RewriteLimit(contentType string) int64 {
	switch {
	case r.role == ogc.Opaque, r.role == ogc.Page && !strings.HasPrefix(contentType, "text/html"):
		return 0
	case r.role == ogc.Suspected, r.role == ogc.Page:
		return maxSuspected
	}
	return ogc.MaxDocumentSize
}

// Read returns a passed-through answer as a Document, or nil if it is not one after all.
// It takes room from ctx's claim, and its only error is budget.ErrNoRoom.
func (r *Resource) Read(ctx context.Context, body []byte, contentEncoding string) (*Document, error) {
	text, err := decodeDocument(ctx, body, contentEncoding)
	if statusOf(err) == 0 { // decodeDocument's other errors are about the content
		return nil, budget.ErrNoRoom
	}
	v := r.server.View()
	rewrite := func(baseURL, key string) []byte { return v.Index.Rewrite(text, baseURL, key) }
	switch {
	case err != nil:
		return nil, nil
	case r.role == ogc.Page:
		rewrite = func(baseURL, _ string) []byte { return v.Index.RewritePage(text, baseURL) }
	default:
		if _, err := ogc.Identify(text); err != nil && !ogc.DescribesService(text) {
			return nil, nil
		}
	}
	return &Document{Edition: [2]uint64{v.serial, maphash.Bytes(digestSeed, text)}, For: rewrite}, nil
}

// RewriteLocation points a redirect at baseURL, if the proxy can answer it.
func (r *Resource) RewriteLocation(location, baseURL, key string) string {
	return r.server.View().Index.RewriteLocation(location, baseURL, key)
}

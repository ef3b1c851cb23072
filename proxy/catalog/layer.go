// Package catalog knows which layers exist, and turns a layer and a variant
// into a source that the cache can fetch.
package catalog

import (
	"context"
	"errors"
	"net/http"

	"foretile/config"
	"foretile/tile"
	"foretile/upstream"
)

// Layer is a map that clients can ask for, configured or discovered.
type Layer struct {
	Name, Title string
	Attribution string
	Settings    *config.Layer
	// Grids has every grid that the layer is cached in.
	Grids []*tile.Grid
	// Bounds are in degrees.
	Bounds tile.Box
	// Format is the media type of the default variant and Extension its suffix, without
	// the dot. Either is empty where it is not known.
	Format, Extension string
	TileSize          int
	// TileJSON holds members of the origin's TileJSON to repeat in ours, such as vector_layers.
	TileJSON map[string]any
	// XYZ returns the web-mercator source of a variant, or ErrNoVariant. It is nil for a
	// layer with no such grid.
	XYZ func(Variant) (*upstream.Source, error)
	// Default is what seed fetches: the zero Variant's source, else the first grid's.
	Default *upstream.Source
}

// Variant is what a request on our own routes may choose.
type Variant struct {
	Retina    bool
	Extension string // without the dot; empty for the default format
	Query     string // raw, without the route's own parameters
}

// ErrNoVariant means that a layer has no such format or scale.
var ErrNoVariant = errors.New("the layer has no such format or scale")

// Site is a map server that the proxy stands in for.
type Site interface {
	// Layers returns the discovered layers.
	Layers() []*Layer
	// Version changes whenever Layers or Match would answer differently.
	Version() uint64
	// Match says what a GET or HEAD is for, from its path and query as sent, still escaped.
	Match(path, query string) Match
	// Await is for a request that is not a known tile. It waits briefly if a discovery might change that.
	Await(ctx context.Context, path, query string)
	// Serve answers with a rewritten document or by passing the request through. It refuses
	// a path that is Outside.
	Serve(w http.ResponseWriter, r *http.Request, from Caller)
}

// Caller is what the proxy has worked out about a request's sender.
type Caller struct {
	// BaseURL is how the client reaches the proxy's root, with no trailing slash.
	BaseURL string
	// Address is the client's, behind trusted proxies the forwarded one.
	Address string
	// Private says that the request carries credentials, so no cache may be used.
	Private bool
	// Key is the layer key that was taken out of the query, for URLs in documents.
	Key string
	// AcceptsGzip says that the client can take that content encoding.
	AcceptsGzip bool
	// SetCORS adds the proxy's CORS headers, for an answer that is not the origin's own.
	SetCORS func()
}

// MatchKind says what a request is to a Site.
type MatchKind uint8

// The kinds of Match.
const (
	// Outside is not under the site's paths.
	Outside MatchKind = iota
	// Unadvertised is under them, but the proxy's own routes are tried first.
	Unadvertised
	// Advertised is one of the site's endpoints, and not a tile that we understand.
	Advertised
	// Tile is a tile within its source's limits.
	Tile
	// Refused is a tile of a known layer that cannot exist.
	Refused
)

// Match is a Site's reading of a request.
type Match struct {
	Kind    MatchKind
	Source  *upstream.Source // Tile and Refused
	Coord   tile.Coord       // Tile
	Refusal Refusal          // Refused
	// WMTS asks for a failure to fetch the Tile as an OGC exception report.
	WMTS bool
}

// Refusal is an error answer in the form that the request's protocol expects.
type Refusal struct {
	Status            int
	ContentType, Body string
}

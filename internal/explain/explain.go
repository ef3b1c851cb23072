// Package explain has the body and the answer of POST /api/explain. Their JSON names are part of the public interface.
package explain

import "time"

// Request is the request that is to be explained.
type Request struct {
	// URL is whole, or a path and query.
	URL string `json:"url"`
	// Method is GET if empty.
	Method string `json:"method,omitempty"`
	// Headers are each written as "Name: value".
	Headers []string `json:"headers,omitempty"`
}

// Kind says what a URL is to the proxy.
type Kind string

// The kinds.
const (
	Tile     Kind = "tile"
	Map      Kind = "map"      // a GetMap that is assembled from tiles
	Document Kind = "document" // one of the origin's, which the proxy keeps
	Own      Kind = "own"      // a document or preflight answer that the proxy writes itself
	Bypass   Kind = "bypass"
	Refused  Kind = "refused"
)

// Answer says how the proxy reads a request. It repeats no header's value, and no parameter's but a layer's name.
type Answer struct {
	Kind Kind `json:"kind"`
	// Cache is the X-Cache that the request would get now, and Status the status of a refusal.
	Cache  string `json:"cache,omitempty"`
	Status int    `json:"status,omitempty"`

	// Origin is the name of a named origin, and Host the server that would be asked.
	Origin string `json:"origin,omitempty"`
	Host   string `json:"host,omitempty"`
	Layer  string `json:"layer,omitempty"`
	// Variant is as in the access log. VariantParams names the URL's parameters without which it would be another.
	Variant       string    `json:"variant,omitempty"`
	VariantParams []string  `json:"variant_params,omitempty"`
	Format        string    `json:"format,omitempty"`
	Grid          string    `json:"grid,omitempty"`
	Tile          *Coord    `json:"tile,omitempty"`
	Map           *MapTiles `json:"map,omitempty"`
	// Auth says in words what credentials the request needs.
	Auth string `json:"auth,omitempty"`

	// Tiers names those with a copy that may be served, and Copies describes every copy.
	Tiers  []string `json:"tiers"`
	Copies []Copy   `json:"copies"`
	// Freshness is that of the copy which would be served, else that of the first.
	Freshness *Freshness `json:"freshness,omitempty"`

	// Reason is the detail of Cache-Status, for a bypass or for a fetch that stored nothing.
	// Detail names the part of the request that has led to it, where that is known.
	Reason    string    `json:"reason,omitempty"`
	Detail    string    `json:"detail,omitempty"`
	LastFetch time.Time `json:"last_fetch,omitzero"` // of such a fetch
	Cause     string    `json:"cause,omitempty"`
	Advice    string    `json:"advice,omitempty"`
	Notes     []string  `json:"notes,omitempty"`
}

// Coord is a tile's place in its grid. Row 0 is the top one.
type Coord struct {
	Z uint8  `json:"z"`
	X uint32 `json:"x"`
	Y uint32 `json:"y"`
}

// MapTiles is what a map is assembled from. Level is that of its first layer, and Cached counts the tiles that need no fetch.
type MapTiles struct {
	Level  uint8 `json:"level"`
	Tiles  int   `json:"tiles"`
	Cached int   `json:"cached"`
	// Resampled says that the map's pixels do not line up with the tiles'.
	Resampled bool `json:"resampled"`
}

// Copy is a tile or document as one tier holds it.
type Copy struct {
	Tier string `json:"tier"`
	Freshness
	// Status is 200, or 204 or 404 where the origin has no such tile.
	Status int `json:"status"`
	// Bytes is given only for a tile.
	Bytes int `json:"bytes,omitempty"`
}

// Freshness says whether a copy may be served.
type Freshness struct {
	// State is fresh, stale, purged, expired or withdrawn.
	State string `json:"state"`
	// Age counts from the fetch. TTL is the time for which it stays fresh, or 0.
	Age int64 `json:"age_seconds"`
	TTL int64 `json:"ttl_seconds"`
}

package protocol

import (
	"net/http"

	"foretile/config"
	"foretile/internal/bypass"
	"foretile/internal/query"
	"foretile/proxy/internal/assemble"
	"foretile/tile"
	"foretile/upstream"
)

// Kind says what a request is for.
type Kind uint8

// The kinds of Route.
const (
	Refused Kind = iota
	Tile
	TileJSON
	TerrainJSON
	Capabilities
	Changes
	PassThrough
	OGCAPI
	Map
	WMSCapabilities
	Script // /foretile.js
)

// Route is what a request's path and query mean. A comment that names a Kind marks a field that is set for that Kind.
type Route struct {
	Kind    Kind
	Source  *upstream.Source // Tile
	Coord   tile.Coord       // Tile
	Layer   *upstream.Layer  // TileJSON
	Refusal Refusal          // Refused

	APIDocument *APIDocument  // OGCAPI
	Map         *assemble.Map // Map

	// LayerName and Auth are what to check before answering, even with a refusal.
	LayerName string
	Auth      *config.Auth
	// LayerNote is the result of Router.NoteFor, in a route that the router remembers.
	LayerNote any

	// Bypass says why a PassThrough is not cached, and Cause may add a few words that hold no secret.
	Bypass bypass.Reason
	Cause  string

	// Scope is the named origin whose mount the path is below, or else the root.
	Scope *upstream.Scope
	// Path and Query are as the client sent them, but without the Scope's mount, ?key= and ?foretile_version=.
	// Key is the value of ?key=.
	Path, Query, Key string
	// AsksVersion marks a request that had foretile_version in its query, and Version is the value.
	Version     int64
	AsksVersion bool
	// FromSite marks one of the origin's own URLs, and Private one with a credential in its query.
	FromSite, Private bool
	// WMTS asks for errors as OGC exception reports.
	WMTS bool
	// WMS is the version of a Map or WMSCapabilities, which decides the form of its documents and errors.
	WMS WMSVersion
	// NoTileIs204 turns the origin's 404 for a tile into 204. In OGC API a 404 means a wrong address, and GDAL gives up on it.
	NoTileIs204 bool
	// UnknownLayer marks one of our own URLs that names a layer which is not listed. Such a request is refused, or passes through.
	UnknownLayer bool
}

// DefaultTile returns the route to a tile of layer.Default, which may be in a grid that no URL can name.
func DefaultTile(scope *upstream.Scope, layer *upstream.Layer, at tile.Coord, path string) Route {
	r := Route{Kind: Tile, Source: layer.Default, Coord: at, Scope: scope, Path: path}
	r.setLayer(layer)
	if !layer.Default.Limits.Contains(at) {
		r.refuse(Plain(http.StatusNotFound, outsideLimits))
	}
	return r
}

// IsOutsideLimits reports a 404 for a well-formed address at which the layer has no tile.
func (r *Route) IsOutsideLimits() bool { return r.Refusal == Plain(http.StatusNotFound, outsideLimits) }

// setLayer ties the route to a layer and its auth.
func (r *Route) setLayer(layer *upstream.Layer) {
	r.Layer, r.LayerName, r.Auth = layer, layer.FullName(), layer.Settings.Auth
	if layer.TakesKey() {
		r.takeKey()
	}
}

// takeKey moves ?key= out of the query, so that it never reaches an origin.
func (r *Route) takeKey() {
	if r.Query == "" {
		return
	}
	q := query.Parse(r.Query)
	if key, found := q.Lookup("key"); found {
		r.Key, r.Query = key, q.Without("key").Raw()
	}
}

func (r *Route) refuse(refusal Refusal) { r.Kind, r.Refusal = Refused, refusal }

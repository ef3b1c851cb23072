// Package protocol reads the URLs of the tile listener (XYZ, WMTS, WMS, OGC API Tiles and a drop-in origin's own),
// and writes the documents and error reports of the proxy's own protocols. It does no I/O.
//
// [Router.Route] turns a request's path and query into a [Route], which says what is asked for: a tile, a
// document, a map, something to pass through, or nothing, in which case it holds the [Refusal] to answer with.
package protocol

// To follow a URL, read these files in order. docs/architecture.md explains the terms.
//
//	route.go      the result, and refusal.go the forms of an error.
//	router.go     picks the scope, and tries each family of URLs in turn. memo.go remembers the result.
//	xyz.go        the simplest family: /{layer}/{z}/{x}/{y}.
//	address.go    turns z, x and y into a source and a tile, for every family of our own.
//
// The other families are dropin.go (the origin's own URLs), wmts.go, wms.go, ogcapi.go and terrain.go.
// getmap.go reads a GetMap for both dropin.go and wms.go. public_prefix.go removes the path of public_url.
//
// Documents are written by tilejson.go, terrain.go, wmts_capabilities.go, wms_capabilities.go and ogcapi_*.go.
// They share listing.go (the layers), matrixsets.go (grids), systems.go (coordinate systems) and extent.go (bounds).

// Package ogc understands map servers. It reads their documents (WMTS, WMS, TMS, TileJSON, map styles and
// the like), recognises the URLs of their tiles, and rewrites the documents to point at the proxy. It does no I/O.
//
// Discovery gives each document to [Parse], and joins the results with [NewIndex]. For a client's URL,
// [Index.Place] then says whether it belongs to the origin, and [Index.Resolve] which tile it asks for:
// a [Pyramid] and a position. The pyramid has the tile's cache key, and the URL at which to fetch it.
//
// The files are grouped by the start of their names:
//
//	read*          one document, from bytes to a Document; a file for each format
//	index*         all of an origin's documents, joined into an Index
//	resolve*       from a URL that the documents advertise to its tile
//	getmap*        the same for a WMS GetMap, which gives a box and not a tile's numbers
//	unadvertised*  the same for a tile's URL that no document advertises
//	own*           from a request on the proxy's own routes, such as /{layer}/{z}/{x}/{y}, to its pyramid
//	role*          what to do with a URL that is not a tile's: cache it, rewrite it or pass it through
//	rewrite*       pointing a document's URLs at the proxy
//	server*        what is special about GeoServer, MapCache and MapProxy
//
// The other files hold the types and helpers that these share. Some words:
//
//   - An entry ([Entry]) is a layer as the documents list it.
//   - A link ([Link]) ties a layer to one of its tile matrix sets, as a TileMatrixSetLink does in WMTS.
//   - A route is a URL template for a layer's tiles. KVP is the other way to ask: key-value pairs in a query.
//   - A pyramid is all the tiles of a layer in one grid, format, style and set of parameters.
//   - A name that starts with raw, such as rawPath, is for text that still has its %XX escapes.
//
// Two URLs share cached tiles only if the origin is sure to give the same picture for both. Where
// that is in doubt, they get different values of Pyramid.Variant. Stored keys depend on those values.
package ogc

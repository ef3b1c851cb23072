// Package pipeline answers the tile listener's requests. One function, decide, takes each from its
// URL to a decision. net/http and the fast path both call it, and write what it decides.
package pipeline

// To follow a request, read these files in order. docs/architecture.md explains the terms.
//
//	fastpath.go, http.go    are the two ways in. Each makes an exchange (exchange.go) from the request's headers (sender.go).
//	decide.go               routes the request, and chooses among the steps below.
//	access.go               checks its credentials, and counts it against its client's rate (limits*.go, client_address.go).
//	tile.go                 gets a tile from the cache. negotiate.go chooses it by Accept, and inflate.go unzips it.
//	map.go                  has a WMS map assembled from tiles.
//	passthrough.go          leaves a request to the origin, as it must one with the origin's own credentials (origin_credentials.go).
//	tile_answer.go          renders a tile's headers for both ways in, with tile_freshness.go and version.go.
//	response.go             writes every other answer: see map_answer.go, documents.go, changes.go, script.go and failure.go.
//	outcome.go              counts the request (counters.go, bypasses.go, keycounts.go) and logs it (accesslog.go).
//
// explain*.go and dryrun.go run decide with no effects, for foretile explain. tile_url.go reads a URL for a seed job or an export.

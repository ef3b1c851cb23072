// Package cache is the read path and what acts on it. A request looks in memory, on disk, in Redis and then at
// the origin, and whatever it finds is judged by its age and by the purge rules. Prefetching, seeding and
// rewarming fill the cache ahead of its clients.
//
// [Open] starts a cache, [Cache.OpenCatalog] gives it layers, and [Cache.Await] gets a tile. A program
// that serves tiles over HTTP needs only package proxy, which opens the cache itself.
package cache

// To follow a request, read these files in order. docs/architecture.md explains the terms.
//
//	read.go       answers from memory or disk, if freshness.go says that the tile may be served.
//	flight.go     on a miss, joins or starts the one search for that tile.
//	search.go     is that search: it finds the best copy in any tier (tiers.go).
//	fetch.go      asks the origin, if that copy will not do. The block_*.go files do so for metatiles.
//	store.go      puts the tile into memory and on disk. withdraw.go replaces one that the origin now refuses.
//	sending.go    counts a large tile against the memory budget until the client has it.
//
// prefetch.go, rewarm.go, seed.go and export.go each give the read path to the internal package of that name.

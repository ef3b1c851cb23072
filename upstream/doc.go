// Package upstream is where tiles come from.
//
// A program that supplies its own tiles needs only [Origin], [Request], [Block] and [Supplied]. The rest
// is what packages cache and proxy are built on: start at [Catalog], which follows a request to its origin.
package upstream

// Each file is named after the type that it is mainly about. Those that start with "origin" have
// the four kinds of origin: an HTTP server, a renderer of metatiles, an archive, and a program's own.

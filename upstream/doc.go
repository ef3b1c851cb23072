// Package upstream is where tiles come from.
//
// A program that supplies its own tiles needs only [Origin], [Request], [Block] and [Supplied].
//
// The rest is what packages cache and proxy are built on. A [Catalog] lists the layers, whether they are
// configured with a URL template or an archive, discovered at a map server, or supplied by the program.
// A request reaches its origin in these steps:
//
//  1. [Scope.Layer] finds a [Layer] by its name.
//  2. [Layer.Source] returns the [Source] for a [Variant] of it: a grid, format, scale and parameters.
//     For a URL of the map server's own, [Site.Match] does both steps.
//  3. If the cache lacks the tile, it waits for a [Turn] in the origin's queue.
//  4. [Source.Fetch] asks the origin, checks the answer, and gives each tile its lifetime.
//
// Each file is named after the type that it is mainly about. Those that start with "origin"
// have the four kinds of origin: an HTTP server, a renderer of metatiles, an archive, and a program's own.
package upstream

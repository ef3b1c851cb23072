// Package discover keeps track of what a map server offers. A [Server] has two parts.
//
// Discovery finds and reads the server's documents (discover*.go), and gives the result to package upstream
// as a [View]. It runs again from time to time (rounds*.go), and what it finds outlasts a restart (saved*.go).
//
// A [Resource] is what a client asks the server for that is not a tile: capabilities, a style, a sprite,
// glyphs or a legend (resource*.go). Those that are the same for all clients are cached here (cache*.go).
package discover

// Package cdn keeps a shared cache in front of the proxy, such as Fastly, Cloudflare or Varnish, as fresh as the proxy.
// A [Tagger] gives each answer a few tags and a lifetime. A [Purger] turns each change into tags, and has the CDN purge them.
//
// docs/edits/cdn.md lists the tags, and has the two words that they are built on. A square is a web-mercator tile that
// stands for a place. A band is two zoom levels, such as 14 and 15.
package cdn

// Both halves use tag.go, which has the kinds of tag and their spelling, and dialect.go, which has each CDN's header.
//
// To follow an answer:
//
//	tagger.go     writes the header. place.go works out the squares that the answer lies in.
//
// To follow a change:
//
//	follow.go     reads each layer's changes from the cache.
//	squares.go    finds the squares that a change meets.
//	tagset.go     gathers one layer's tags, and makes them coarser if they are too many. batch.go does so for all layers.
//	queue.go      sends them, and tries again until the CDN takes them. purger.go starts and stops the queue.
//	call.go       is one HTTP request to the CDN.

// Package dropin answers the requests for a map server's own URLs that are not for cached tiles. It serves the server's
// documents with our address in them, and its sprites, glyphs and legends, from a cache. All else passes through.
package dropin

//	relay.go        takes a request, and chooses between the next two.
//	documents.go    answers from the site's cache of documents and assets.
//	pass.go         passes a request through, with the timeouts in deadlines.go.
//	request.go      adapts a request that passes through, and response.go its answer.

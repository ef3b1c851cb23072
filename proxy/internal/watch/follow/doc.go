// Package follow is the feed that follows another proxy, its parent. For each layer it reads the parent's
// stream of changes, and purges the same places here. docs/edits/chains.md describes it.
package follow

//	follow.go      starts a goroutine for each layer. health.go makes one state of theirs.
//	layer.go       is that goroutine: it reads a stream, purges, and stores its place in position.go.
//	request.go     opens the stream. check.go does only that, for foretile check.
//	reader.go      splits the stream into server-sent events, and event.go reads the JSON of one.
//	levels.go      turns the parent's zoom levels into ours.

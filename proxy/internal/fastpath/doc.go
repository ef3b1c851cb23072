// Package fastpath owns the tile listener's connections. It answers plain requests for tiles from
// a small loop of its own, the fast path, with TLS or without. It hands every other HTTP/1.1 request
// off to net/http, and in HTTP/2 calls the handler itself.
// Going round net/http saves a hit most of its allocations and some system calls.
//
// The package knows nothing of tiles. A [Server] offers each plain GET to a [Responder], which is the
// pipeline, and sends the [Answer] that it fills in.
package fastpath

// To follow an HTTP/1.1 request, read these files in order.
//
//	server.go       accepts a connection (conn.go), and gives it a goroutine. tls.go does the handshake.
//	http1.go        is that goroutine's loop. It reads with receive.go, and parses a Request with http1_parse.go.
//	answer.go       has the Responder, which the loop then asks. One of three things follows:
//	send.go         writes an answer that is ready, as a hit's is.
//	deferred.go     waits for one that is not, such as a miss's, and watches for the client hanging up.
//	handoff.go      has net/http serve a request that the Responder cannot answer.
//
// An HTTP/2 connection leaves that loop at once, for these.
//
//	http2.go          holds the connection's state, all under one lock.
//	http2_frames.go   acts on each frame, within the limits of http2_rates.go.
//	http2_request.go  decodes and checks a request's headers. http2_token.go saves decoding a token again.
//	http2_stream.go   asks the Responder, unless http2_backlog.go makes the request wait for a slow client.
//	http2_handler.go  runs the Handler for any other request, and http2_upload.go gives it the body.
//	http2_send.go     writes the answer's frames, with headers that http2_hpack.go encodes.
//	http2_close.go    ends the connection. http2_deadlines.go does so when it is idle, and resets stalled streams.
//
// The rest serve both protocols.
//
//	socket*.go, batch.go                   read and write with as few system calls as possible.
//	backlog.go, longheads.go               bound the memory that slow readers and slow senders take.
//	live.go, http2_live.go, http2_park.go  carry a stream of changes, which stays open for hours, in little memory.
//	shutdown.go                            closes every connection without losing a request.

// Package fetch gets tiles from origins. One fetch takes these steps:
//
//  1. It waits for a [Turn] in the queue of its host (turn.go and queue*.go).
//  2. [Guard.Do] runs it, unless recent failures say that it would fail too (guard.go and host*.go).
//  3. For an HTTP origin, [Getter.Get] sends the request (get*.go).
//  4. The body is checked to be a whole tile (inspect*.go), and the headers are read for how long to keep it (cache*.go).
//
// A [Client] holds what the fetches share: the connections, and the queue and health of each host.
package fetch

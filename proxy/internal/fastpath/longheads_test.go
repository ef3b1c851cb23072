package fastpath

import (
	"strings"
	"testing"

	"foretile/test/rig"
)

func TestTheOldestOfTooManyLongUnfinishedHeadsIsCutOff(t *testing.T) {
	overHTTP1(t, nil, func(t *testing.T, server *Server, dial func() *client) {
		heads := &server.longHeads
		awaitListed := func(n int) {
			rig.Eventually(t, "the list of long heads", func() bool {
				heads.mu.Lock()
				defer heads.mu.Unlock()
				return heads.waiting.Len() == n
			})
		}
		begin := func() *client {
			c := dial()
			c.send("GET /hit HTTP/1.1\r\nHost: tiles\r\nX-Long: " + strings.Repeat("a", 2*firstBufferSize))
			return c
		}
		oldest := begin()
		awaitListed(1)
		leaver := begin()
		awaitListed(2)
		heads.mu.Lock()
		for heads.waiting.Len() < maxLongHeads {
			heads.waiting.PushBack(nil) // in place of thousands of sockets
		}
		heads.mu.Unlock()

		newest := begin()
		oldest.expectEnd()
		newest.send("\r\n\r\n")
		newest.expect("loop")
		leaver.socket.Close()
		awaitListed(maxLongHeads - 2)
	})
}

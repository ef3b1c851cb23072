package rig

import (
	"fmt"
	"math/rand/v2"
	"net"
	"testing"
)

// These ports lie below those that Linux, macOS and Windows give to listeners on port 0 and to
// outgoing connections, so neither can take one while its server is starting or stopped.
const firstPort, portCount = 20_000, 12_000

// FreeAddress returns a loopback host:port that nothing listens on, and that no other
// test, in any process, is given until this one ends.
func FreeAddress(t testing.TB) string {
	t.Helper()
	for range 100 {
		address := fmt.Sprint("127.0.0.1:", firstPort+rand.IntN(portCount))
		claim, err := net.ListenPacket("udp", address) // the UDP port of the same number serves as a lock
		if err != nil {
			continue
		}
		t.Cleanup(func() { claim.Close() })
		// Not a trial listener: a child that another test is just starting would inherit it for a moment.
		taken, err := net.Dial("tcp", address)
		if err != nil {
			return address
		}
		taken.Close()
	}
	t.Fatal("found no free port in 100 tries")
	return ""
}

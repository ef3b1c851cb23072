package fastpath

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/http2/hpack"

	"foretile/test/rig"
)

// withHTTP2 calls visit with the lock of the server's only HTTP/2 connection.
func withHTTP2(s testServer, visit func(*http2Conn)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.looping {
		c.http2.mu.Lock()
		visit(c.http2)
		c.http2.mu.Unlock()
	}
}

// fieldEchoer answers a hit with the request's last field.
type fieldEchoer struct{ *liveAnswerer }

func (e fieldEchoer) Respond(request *Request, answer *Answer) bool {
	if request.Target == "/live" {
		return false
	}
	answer.Status, answer.Body = 200, []byte(request.Fields[len(request.Fields)-1].Value)
	answer.Header = fmt.Appendf(answer.Header, "Content-Type: %s\r\nVary: Origin\r\n", answer.Body)
	return true
}

func TestAParkedConnectionKeepsBothTablesOfHeaders(t *testing.T) {
	onEverySocket(t, func() fieldEchoer { return fieldEchoer{newLiveAnswerer()} }, nil, func(t *testing.T, s testServer, e fieldEchoer) {
		client := rig.DialHTTP2(t, s.address, s.certificate)
		live := client.Ask("/live", "cookie", "user0")
		client.ReadUntil(func() bool { return live.Status != 0 })
		for n := range 60 { // which overflows the tables
			rig.Eventually(t, "the connection to be parked", func() (isParked bool) {
				withHTTP2(s, func(h *http2Conn) {
					h.active = h.active.Add(-parkAfter)
					isParked = h.parking == parked || !h.socket.canPoll()
				})
				e.add([]byte("x"))
				return isParked
			})
			for _, user := range []string{fmt.Sprint("user", n), fmt.Sprint("user", n/2), "user0"} {
				hit := client.Get("/hit", "user-agent", strings.Repeat("x", 50+n), "cookie", user)
				if string(hit.Body) != user || hit.Header.Get("Content-Type") != user || hit.Header.Get("Vary") != "Origin" {
					t.Fatalf("the request of %s gave %+v", user, hit)
				}
			}
		}
	})
}

// TLS interrupts the read when it can no longer write.
func TestAFailedConnectionIsClosedAndNotParked(t *testing.T) {
	onEverySocket(t, newLiveAnswerer, nil, func(t *testing.T, s testServer, _ *liveAnswerer) {
		client := rig.DialHTTP2(t, s.address, s.certificate)
		client.Get("/hit")
		client.Ping()
		withHTTP2(s, func(h *http2Conn) { h.socket.interrupt() })
		awaitNoConnections(t, s)
	})
}

func TestShrinkingChangesNoRequest(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var encoded bytes.Buffer
	encoder, block := hpack.NewEncoder(&encoded), headerBlock{request: streamRequest{list: &fieldList{}}}
	for n := range 3000 {
		if n%100 == 99 {
			encoder.SetMaxDynamicTableSize([]uint32{0, 300, 1024, defaultTableSize}[random.IntN(4)])
		}
		var want []Field
		encoded.Reset()
		for range 1 + random.IntN(8) {
			field := Field{strings.Repeat("n", 1+random.IntN(10)), strings.Repeat("é", random.IntN(4)*random.IntN(2)*60)}
			want = append(want, field)
			_ = encoder.WriteField(hpack.HeaderField{Name: field.Name, Value: field.Value})
		}
		block.begin(1, true)
		err := block.decode(encoded.Bytes(), true)
		block.end()
		if err != nil || !slices.Equal(block.request.list.fields, want) {
			t.Fatalf("request %d has %v, %v, want %v", n, block.request.list.fields, err, want)
		}
		for range random.IntN(3) {
			block.shrink()
		}
	}
}

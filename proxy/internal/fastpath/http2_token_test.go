package fastpath

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/net/http2/hpack"

	"foretile/test/rig"
)

var testToken = strings.Repeat("eyJhbGciOiJSUzI1NiJ9.X-_", 6)

func knowing(text string) (t knownToken) {
	t.notice("authorization", text)
	t.notice("authorization", text)
	return t
}

func encodeFields(fields ...hpack.HeaderField) []byte {
	var block bytes.Buffer
	encoder := hpack.NewEncoder(&block)
	for _, field := range fields {
		_ = encoder.WriteField(field)
	}
	return block.Bytes()
}

// expectSameFields holds an expanded block to what the library makes of the original. It reports whether it was expanded.
func expectSameFields(t *testing.T, token *knownToken, block []byte) bool {
	expanded, found := token.expand(nil, block)
	if found {
		want, wantErr := hpack.NewDecoder(defaultTableSize, nil).DecodeFull(block)
		got, err := hpack.NewDecoder(defaultTableSize, nil).DecodeFull(expanded)
		if (err == nil) != (wantErr == nil) || !reflect.DeepEqual(got, want) {
			t.Fatalf("%x is %v, %v; but once expanded %v, %v", block, want, wantErr, got, err)
		}
	}
	return found
}

func TestAKnownTokenIsFoundAtAnyBitAndNoFlippedBitIsOverlooked(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 100 {
		text := testToken + strings.Repeat("a", random.IntN(20))
		token := knowing(text)
		path := "/" + strings.Repeat("1", random.IntN(9)) + "?key=" + text
		block := encodeFields(
			hpack.HeaderField{Name: ":method", Value: "GET"}, hpack.HeaderField{Name: "x-new", Value: "name"},
			hpack.HeaderField{Name: ":path", Value: path, Sensitive: random.IntN(2) == 0}, hpack.HeaderField{Name: "accept", Value: "image/png"},
		)
		if !expectSameFields(t, &token, block) {
			t.Fatalf("the token was not found in %s", path)
		}
		for bit := range 8 * len(block) {
			block[bit/8] ^= 1 << (bit % 8)
			expectSameFields(t, &token, block)
			block[bit/8] ^= 1 << (bit % 8)
		}
	}
}

func TestATokenIsLearntOnceItRepeats(t *testing.T) {
	var b headerBlock
	b.request.list = &fieldList{}
	for i, c := range []struct {
		key     string
		isKnown bool
	}{{testToken, false}, {testToken, true}, {testToken, true}, {testToken + "a", false}, {"a" + testToken, false}} {
		path := "/" + strings.Repeat("1", i) + "?key=" + c.key
		b.begin(1, true)
		err := b.decode(encodeFields(hpack.HeaderField{Name: ":path", Value: path, Sensitive: true}), true)
		if b.end(); err != nil || b.request.path != path || (b.token.code != nil) != c.isKnown {
			t.Errorf("request %d: %v, %q, %+v", i, err, b.request.path, b.token)
		}
	}
}

func TestAKnownTokenIsCountedUntilTheConnectionDropsIt(t *testing.T) {
	longest := strings.Repeat("a", maxKnownToken)
	size := len(longest) + int(hpack.HuffmanEncodeLength(longest))
	onEverySocket(t, newLiveAnswerer, nil, func(t *testing.T, s testServer, _ *liveAnswerer) {
		atFirst := s.freeBytes()
		expect := func(when string, want int) {
			t.Helper()
			rig.Eventually(t, fmt.Sprint(want, " bytes to be counted ", when), func() bool { return atFirst-s.freeBytes() == want })
		}
		client := rig.DialHTTP2(t, s.address, s.certificate)
		const ofConnection = connectionBytes + http2Bytes
		sendTwice := func(token string) {
			client.Get("/hit", "authorization", token)
			client.Get("/hit", "authorization", token)
		}
		sendTwice(longest + "a")
		expect("after a token that is too long", ofConnection)
		sendTwice(longest)
		expect("after a token", ofConnection+size)
		client.Get("/hit", "authorization", testToken)
		expect("after another token", ofConnection)
		sendTwice(longest)
		withHTTP2(s, func(h *http2Conn) { h.block.shrink() })
		expect("after parking", ofConnection)
		sendTwice(longest)
		expect("after waking", ofConnection+size)
		client.Socket.Close()
		expect("after closing", 0)
	})
}

// A token that is cut from a path would keep the whole path in memory.
func TestNothingIsKeptOfATokenThatCameOnce(t *testing.T) {
	var token knownToken
	token.notice(":path", "/"+strings.Repeat("1", 30_000)+"?key="+testToken)
	if token.text != "" {
		t.Errorf("%q is kept", token.text)
	}
}

func FuzzKnownToken(f *testing.F) {
	for _, start := range []string{"", "/1?key=", "Bearer "} {
		f.Add("", encodeFields(hpack.HeaderField{Name: ":path", Value: start + testToken}))
		f.Add("~", encodeFields(hpack.HeaderField{Name: start + testToken + "~", Value: "a"}))
	}
	f.Fuzz(func(t *testing.T, ending string, block []byte) {
		if token := knowing(testToken + ending); token.code != nil {
			expectSameFields(t, &token, block)
		}
	})
}

package fastpath

import (
	"bytes"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/net/http2/hpack"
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

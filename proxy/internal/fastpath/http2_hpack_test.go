package fastpath

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/http2/hpack"
)

func TestTheLibraryDecodesWhatWeEncode(t *testing.T) {
	names := []string{"Age", "Cache-Control", "Content-Length", "Date", "Etag", "Content-Type", "Vary", "X-Cache", "Access-Control-Allow-Origin", "Cache-Status", "x-Y_z"}
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		var encoder headerEncoder
		decoder := hpack.NewDecoder(defaultTableSize, nil)
		longest := 1 << random.IntN(16)
		for range 50 {
			if random.IntN(100) == 0 {
				size := random.Uint32N(2 * defaultTableSize)
				encoder.limitTable(size)
				decoder.SetAllowedMaxDynamicTableSize(size)
				decoder.SetMaxDynamicTableSize(min(size, defaultTableSize))
			}
			status := []int{200, 204, 304, 503}[random.IntN(4)]
			want, lines := []hpack.HeaderField{{Name: ":status", Value: fmt.Sprint(status)}}, ""
			for range random.IntN(12) {
				name, value := names[random.IntN(len(names))], strings.Repeat("A:", random.IntN(4)*longest/4)
				want, lines = append(want, hpack.HeaderField{Name: strings.ToLower(name), Value: value}), lines+name+": "+value+"\r\n"
			}
			if got, err := decoder.DecodeFull(encoder.appendBlock(nil, status, lines)); err != nil || !slices.Equal(got, want) {
				t.Fatalf("seed %d: decoded %.300v (%v), want %.300v", seed, got, err, want)
			}
		}
	}
}

func TestLinesThatTilesShareTakeOneByte(t *testing.T) {
	const lines = "Content-Type: image/png\r\nAccess-Control-Allow-Origin: *\r\nX-Cache: HIT\r\n"
	var encoder headerEncoder
	encoder.appendBlock(nil, http.StatusOK, lines)
	if block := encoder.appendBlock(nil, http.StatusOK, lines); len(block) != 4 {
		t.Errorf("the second block is %q", block)
	}
}

// FuzzHeaderBlocks checks that sharing a list with the last request never changes what a request's fields are.
func FuzzHeaderBlocks(f *testing.F) {
	f.Add([]byte("\x82\x87\x84\x90\x40\x01a\x01b"), []byte("\x82\x87\x84\x90\xbe"), []byte("\x82\x90"))
	f.Add([]byte("\x90\x91\x92"), []byte("\x90\x92\x92\x92"), []byte{})
	f.Fuzz(func(t *testing.T, first, second, third []byte) {
		var ours headerBlock
		ours.request.list = &fieldList{}
		theirs := hpack.NewDecoder(defaultTableSize, nil)
		var lists []*fieldList
		var wanted [][]Field
		for _, block := range [][]byte{first, second, third, first} {
			decoded, err := theirs.DecodeFull(block)
			ours.begin(1, true)
			if ours.decode(block, true) != nil || err != nil {
				return
			}
			ours.end()
			var want []Field
			for _, f := range decoded {
				if !f.IsPseudo() {
					want = append(want, Field{f.Name, f.Value})
				}
			}
			lists, wanted = append(lists, ours.request.list), append(wanted, want)
			for i, list := range lists {
				if !list.tooLarge && !slices.Equal(list.fields, wanted[i]) {
					t.Fatalf("block %d has %q, want %q", i, list.fields, wanted[i])
				}
			}
		}
	})
}

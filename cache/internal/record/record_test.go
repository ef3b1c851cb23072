package record

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"os"
	"reflect"
	"testing"

	"foretile/internal/codec"
	"foretile/tile"
)

func goldenTile() (tile.Key, *tile.Tile) {
	return tile.Key{Set: tile.NewSetID("streets", "?", "http://tiles/{z}/{x}/{y}.png\n0"), Coord: tile.Coord{X: 550, Y: 335, Z: 10}}, &tile.Tile{
		Body: []byte("body"), ContentType: "image/png", OriginETag: `"v1"`, OriginModified: "Thu, 01 Jan 2026 00:00:00 GMT",
		Digest: 0x0102030405060708, FetchStarted: 1767225600e9, FreshUntil: 1767229200e9, KeepUntil: 1767315600e9, Status: 200, Gzipped: true,
	}
}

func goldenTileWithNumbers() (tile.Key, *tile.Tile) {
	key, t := goldenTile()
	t.Flags = tile.OriginLifetime | tile.MustRevalidate | tile.LimitsStale | tile.LimitsClients | tile.ClientNoStore
	t.Age, t.StaleWhileRevalidate, t.ClientMaxAge = 1000, 30, 60
	return key, t
}

// The fixtures are never regenerated: users hold records like them.
func TestRecordsOfEveryVersionStillOpen(t *testing.T) {
	for name, golden := range map[string]func() (tile.Key, *tile.Tile){"record-v1": goldenTile, "record-v2": goldenTileWithNumbers} {
		record, err := os.ReadFile("testdata/" + name)
		if err != nil {
			t.Fatal(err)
		}
		wantKey, want := golden()
		if key, got, err := Parse(record); err != nil || key != wantKey || !reflect.DeepEqual(got, want) {
			t.Fatalf("%s: got %v %+v, %v", name, key, got, err)
		}
		if !bytes.Equal(Append(nil, wantKey, want), record) {
			t.Errorf("%s is now written differently", name)
		}
		if _, _, err := Parse(append([]byte{record[0] ^ 3}, record[1:]...)); err == nil {
			t.Errorf("%s passed as the other version", name)
		}
		for bit := range 8 * len(record) {
			flipped := bytes.Clone(record)
			flipped[bit/8] ^= 1 << (bit % 8)
			for _, damaged := range [][]byte{flipped, record[:bit/8]} {
				if _, _, err := Parse(damaged); err == nil {
					t.Fatalf("%s: damage at bit %d went unnoticed", name, bit)
				}
			}
		}
	}
}

func FuzzRecord(f *testing.F) {
	key, golden := goldenTile()
	f.Add(Append(nil, key, golden))
	f.Add(Append(nil, key, &tile.Tile{Age: 1}))
	f.Add(Append(nil, tile.Key{}, &tile.Tile{Status: 404}))
	f.Fuzz(func(t *testing.T, record []byte) {
		if len(record) > 5 { // or hardly any input would get past the checksum
			record = bytes.Clone(record)
			binary.BigEndian.PutUint32(record[1:], crc32.Checksum(record[5:], codec.Castagnoli))
		}
		key, parsed, err := Parse(record)
		if err != nil {
			return
		}
		if again, reparsed, err := Parse(Append(nil, key, parsed)); err != nil || again != key || !reflect.DeepEqual(parsed, reparsed) {
			t.Fatalf("%+v came back as %+v, %v", parsed, reparsed, err)
		}
	})
}

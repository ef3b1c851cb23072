package pmtiles

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestTileIDsAreThoseOfTheSpecification(t *testing.T) {
	for _, c := range []struct {
		z    uint8
		x, y uint32
		id   uint64
	}{{0, 0, 0, 0}, {1, 0, 0, 1}, {1, 0, 1, 2}, {1, 1, 1, 3}, {1, 1, 0, 4}, {2, 0, 0, 5}, {12, 3423, 1763, 19078479}} {
		if id := TileID(c.z, c.x, c.y); id != c.id {
			t.Errorf("%d/%d/%d has the ID %d, want %d", c.z, c.x, c.y, id, c.id)
		}
	}
}

func TestTileOfInvertsTileID(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		z := rapid.Uint8Max(MaxZoom).Draw(t, "z")
		x, y := rapid.Uint32Max(1<<z-1).Draw(t, "x"), rapid.Uint32Max(1<<z-1).Draw(t, "y")
		if gotZ, gotX, gotY := TileOf(TileID(z, x, y)); gotZ != z || gotX != x || gotY != y {
			t.Fatalf("got %d/%d/%d", gotZ, gotX, gotY)
		}
	})
}

func TestAHeaderSurvivesEncoding(t *testing.T) {
	h := Header{
		Root: Section{HeaderSize, 20}, Metadata: Section{147, 3}, Tiles: Section{150, 1 << 40}, AddressedTiles: 7, Clustered: true,
		InternalCompression: Gzip, TileCompression: Zstd, TileType: MVT, MinZoom: 2, MaxZoom: 14,
		SouthWest: PositionOf(-180, -85.0511287), NorthEast: PositionOf(180, 85), CenterZoom: 3, Center: PositionOf(-1.5, 52),
	}
	encoded := h.Append(nil)
	if got, err := ParseHeader(encoded); got != h || err != nil || len(encoded) != HeaderSize {
		t.Errorf("%d bytes were read as %+v, %v", len(encoded), got, err)
	}
}

func TestADirectorySurvivesEncoding(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var entries []Entry
		var last Entry
		for range rapid.IntRange(0, 20).Draw(t, "count") {
			e := Entry{
				TileID: last.TileID + uint64(max(last.RunLength, 1)) + rapid.Uint64Max(1<<40).Draw(t, "gap"), Offset: last.end(),
				Length: rapid.Uint32().Draw(t, "length"), RunLength: rapid.Uint32().Draw(t, "run"),
			}
			if rapid.Bool().Draw(t, "elsewhere") {
				e.Offset = rapid.Uint64Max(1<<50).Draw(t, "offset")
			}
			entries, last = append(entries, e), e
		}
		if got, err := ParseDirectory(AppendDirectory(nil, entries)); !slices.Equal(got, entries) || err != nil {
			t.Fatalf("%v was read as %v, %v", entries, got, err)
		}
	})
}

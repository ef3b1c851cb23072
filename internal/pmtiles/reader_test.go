package pmtiles_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"pgregory.net/rapid"

	"foretile/internal/budget"
	. "foretile/internal/pmtiles"
	"foretile/test/rig/archives"
	"foretile/tile"
)

// fileInMemory panics at a read outside it, which a Reader must never ask for.
type fileInMemory struct {
	data  []byte
	reads atomic.Int64
}

func (f *fileInMemory) Size() int64 { return int64(len(f.data)) }

func (f *fileInMemory) ReadRange(_ context.Context, offset, length int64) ([]byte, error) {
	f.reads.Add(1)
	if length == 0 {
		return nil, nil
	}
	return slices.Clone(slices.Clip(f.data)[offset : offset+length]), nil
}

func cacheFor(t testing.TB, size int64) *DirectoryCache {
	cache := NewDirectoryCache(size)
	t.Cleanup(cache.Close)
	return cache
}

// readAll returns the first error from reading every part of an archive.
func readAll(ctx context.Context, data []byte, cache *DirectoryCache) error {
	r, err := Open(ctx, &fileInMemory{data: data}, cache)
	if err != nil {
		return err
	}
	if _, err := r.Metadata(ctx); err != nil {
		return err
	}
	var tileErr error
	left := 1000
	err = r.Walk(ctx, func(z uint8, x, y uint32) bool {
		_, _, tileErr = r.Tile(ctx, z, x, y, 1<<20)
		left--
		return tileErr == nil && left > 0
	})
	return errors.Join(err, tileErr)
}

func TestEveryTileIsFoundAndNoOther(t *testing.T) {
	cache := cacheFor(t, 1<<20)
	rapid.Check(t, func(rt *rapid.T) {
		const places = 85 // levels 0 to 3
		archive := archives.PMTiles{Tiles: archives.Tiles{}, LeafSize: rapid.SampledFrom([]int{0, 4, 30}).Draw(rt, "leaf size")}
		archive.Header.InternalCompression = rapid.SampledFrom([]Compression{NoCompression, Gzip, Brotli, Zstd}).Draw(rt, "compression")
		for id, body := range rapid.SliceOfN(rapid.SampledFrom([]string{"", "sea", "sea", "land"}), places, places).Draw(rt, "bodies") {
			if z, x, y := TileOf(uint64(id)); body != "" {
				archive.Tiles[tile.Coord{Z: z, X: x, Y: y}] = []byte(body)
			}
		}
		r, err := Open(t.Context(), &fileInMemory{data: archive.Bytes()}, cache)
		if err != nil {
			rt.Fatal(err)
		}
		for id := range uint64(places + 5) {
			z, x, y := TileOf(id)
			want := archive.Tiles[tile.Coord{Z: z, X: x, Y: y}]
			if got, found, err := r.Tile(t.Context(), z, x, y, 4); !bytes.Equal(got, want) || found != (want != nil) || err != nil {
				rt.Fatalf("%d/%d/%d is %q, %t, %v; want %q", z, x, y, got, found, err, want)
			}
		}
	})
}

func TestALeafIsReadOnceWhileThereIsRoomForIt(t *testing.T) {
	const tiles, leaves = 341, 18
	data := archives.PMTiles{Tiles: archives.Pyramid("v", 4, 0), LeafSize: 20}.Bytes()
	leafReads := func(cacheSize int64, readers int) int64 {
		file := &fileInMemory{data: data}
		r, err := Open(t.Context(), file, cacheFor(t, cacheSize))
		if err != nil {
			t.Fatal(err)
		}
		file.reads.Store(0)
		for range 2 {
			var reading sync.WaitGroup
			for range readers {
				reading.Go(func() {
					for id := range uint64(tiles) {
						z, x, y := TileOf(id)
						if _, found, err := r.Tile(t.Context(), z, x, y, 1<<20); !found {
							t.Errorf("tile %d is missing: %v", id, err)
						}
					}
				})
			}
			reading.Wait()
		}
		return file.reads.Load() - int64(2*readers*tiles)
	}
	if reads := leafReads(1<<20, 4); reads != leaves {
		t.Errorf("%d leaves were read %d times", leaves, reads)
	}
	if reads := leafReads(8<<10, 1); reads <= leaves {
		t.Errorf("a cache with room for 2 of %d leaves had them read only %d times", leaves, reads)
	}
}

func TestEveryCutIsNamed(t *testing.T) {
	whole, cache := archives.PMTiles{Tiles: archives.Pyramid("v", 1, 0), LeafSize: 3}.Bytes(), cacheFor(t, 1<<20)
	for size := 1; size < len(whole); size++ {
		if err := readAll(t.Context(), whole[:size], cache); err == nil || !strings.Contains(err.Error(), "cut short") {
			t.Fatalf("%d of %d bytes gave %v", size, len(whole), err)
		}
	}
}

func damagedArchives() map[string][]byte {
	plain := Header{InternalCompression: NoCompression, TileType: PNG}
	directory := func(entries ...Entry) []byte { return AppendDirectory(nil, entries) }
	withRoot := func(root []byte) []byte { return archives.Join(plain, root, nil, nil, []byte("body")) }
	withLeaf := func(leaf []byte) []byte {
		return archives.Join(plain, directory(Entry{TileID: 5, Length: uint32(len(leaf))}), nil, leaf, []byte("body"))
	}
	good := archives.PMTiles{Tiles: archives.Pyramid("v", 2, 0), LeafSize: 8}.Bytes()
	h, _ := ParseHeader(good)
	changed := func(at uint64, to ...byte) []byte { return slices.Concat(good[:at], to, good[at+uint64(len(to)):]) }
	flipped := func(at uint64) []byte { return changed(at, ^good[at]) }
	bomb := func(c Compression) []byte {
		return archives.Join(Header{InternalCompression: c}, archives.Compress(c, make([]byte, 17<<20)), nil, nil, []byte("body"))
	}
	return map[string][]byte{
		"it is empty":                            nil,
		"not a PMTiles archive":                  []byte("<!DOCTYPE html>"),
		"PMTiles version 2":                      append([]byte("PM\x02\x00"), good...),
		"PMTiles version 4":                      changed(7, 4),
		"must end in .mbtiles":                   []byte("SQLite format 3\x00"),
		"impossible place for the tiles":         changed(64, bytes.Repeat([]byte{0xff}, 8)...),
		"directories have the unknown":           changed(97, 9),
		"tiles have the unknown compression":     changed(98, 9),
		"the zooms 7 to 2":                       changed(100, 7),
		"ends in zeros":                          changed(uint64(len(good)-600), make([]byte, 600)...),
		"root directory is not sound gzip":       flipped(h.Root.End() - 6),
		"metadata is not sound gzip":             flipped(h.Metadata.End() - 6),
		"leaf directory at byte":                 flipped(h.Leaves.End() - 6),
		"it claims 1099511627776 entries":        withRoot(binary.AppendUvarint(nil, 1<<40)),
		"not those of a list of entries":         withRoot([]byte{1, 0, 1, 4, 0}),
		"two entries for the tile ID 2":          withRoot(directory(Entry{TileID: 1, Length: 1, RunLength: 2}, Entry{TileID: 2, Length: 1, RunLength: 1})),
		"root directory points outside":          withRoot(directory(Entry{Offset: 1, Length: 4, RunLength: 1})),
		"nested more than 4 deep":                withLeaf(directory(Entry{TileID: 5, Length: 5})),
		"does not list the tiles that it should": withLeaf(directory(Entry{TileID: 4, Length: 4, RunLength: 1})),
		"root directory is over the limit":       bomb(Gzip),
		"directory is over the limit of 16":      bomb(Brotli),
		"is over the limit of 16 MiB":            bomb(Zstd),
	}
}

func TestDamageIsNamed(t *testing.T) {
	cache := cacheFor(t, 1<<20)
	for want, data := range damagedArchives() {
		if err := readAll(t.Context(), data, cache); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestATileOverTheLimitIsNotRead(t *testing.T) {
	r, err := Open(t.Context(), &fileInMemory{data: archives.PMTiles{Tiles: archives.Pyramid("v", 0, 1000)}.Bytes()}, cacheFor(t, 1<<20))
	if err != nil {
		t.Fatal(err)
	}
	if _, _, err := r.Tile(t.Context(), 0, 0, 0, 999); !errors.Is(err, budget.ErrTooLarge) {
		t.Errorf("got %v", err)
	}
}

func FuzzReader(f *testing.F) {
	tiles := archives.Tiles{{}: []byte("a"), {Z: 1}: []byte("b"), {Z: 1, Y: 1}: []byte("b"), {Z: 2}: []byte("c"), {Z: 9, X: 5}: []byte("d")}
	for _, c := range []Compression{NoCompression, Gzip, Brotli, Zstd} {
		f.Add(archives.PMTiles{Header: Header{InternalCompression: c}, Tiles: tiles, LeafSize: 2}.Bytes(), uint64(2))
	}
	cache := cacheFor(f, 1<<20)
	f.Fuzz(func(t *testing.T, data []byte, id uint64) {
		_ = readAll(t.Context(), data, cache)
		r, err := Open(t.Context(), &fileInMemory{data: data}, cache)
		if err != nil {
			return
		}
		z, x, y := TileOf(id)
		if body, found, _ := r.Tile(t.Context(), z, x, y, 1<<20); found && len(body) > 0 && !bytes.Contains(data[r.Header.Tiles.Offset:r.Header.Tiles.End()], body) {
			t.Errorf("%d/%d/%d is %q, which is not among the tiles", z, x, y, body)
		}
	})
}

func FuzzDirectory(f *testing.F) {
	f.Add(AppendDirectory(nil, []Entry{{TileID: 1, Length: 9, RunLength: 3}, {TileID: 300, Offset: 9, Length: 1}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		entries, err := ParseDirectory(data)
		if err != nil {
			return
		}
		if again, err := ParseDirectory(AppendDirectory(nil, entries)); !slices.Equal(again, entries) {
			t.Errorf("%v became %v, %v", entries, again, err)
		}
	})
}

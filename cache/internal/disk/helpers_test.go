package disk

import (
	"bytes"
	"io/fs"
	"log/slog"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"foretile/test/rig"
	"foretile/tile"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

var testSet = tile.NewSetID("streets", "png", "origin")

func keyOf(n int) tile.Key {
	return tile.Key{Set: testSet, Coord: tile.Coord{Z: 20, X: uint32(n), Y: 7}}
}

// tileOf returns a tile whose body depends on n.
func tileOf(n, size int) *tile.Tile {
	body := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(n), byte(n >> 8), byte(n >> 16)}).Read(body)
	return &tile.Tile{Body: body, ContentType: "image/png", Status: 200, Digest: uint64(n), KeepUntil: math.MaxInt64}
}

// testTier is a Tier with its log, that can be closed before its test ends.
type testTier struct {
	*Tier
	t      testing.TB
	close  func()
	logged rig.Transcript
}

func open(t testing.TB, options Options) *testTier {
	t.Helper()
	if options.Path == "" {
		options.Path = t.TempDir()
	}
	d := &testTier{t: t}
	options.Log = slog.New(slog.NewTextHandler(&d.logged, nil))
	var err error
	if d.Tier, err = Open(options); err != nil {
		t.Fatal(err)
	}
	d.close = sync.OnceFunc(d.Close)
	t.Cleanup(d.close)
	return d
}

func (d *testTier) reopen(size int64) *testTier {
	d.close()
	return open(d.t, Options{Path: d.options.Path, Size: size})
}

// settle waits until the queue is empty.
func (d *testTier) settle() {
	for {
		d.queue.mu.Lock()
		waiting := d.queue.bytes
		d.queue.mu.Unlock()
		if waiting == 0 {
			return
		}
		time.Sleep(time.Millisecond)
	}
}

func (d *testTier) fill(from, to, size int) {
	for n := from; n < to; n++ {
		d.Put(keyOf(n), tileOf(n, size))
	}
	d.settle()
}

// count returns how many tiles of a range are hits, and fails on a wrong one.
func (d *testTier) count(from, to, size int) (hits int) {
	d.t.Helper()
	for n := from; n < to; n++ {
		if got, _ := d.Read(keyOf(n), ReadOptions{}); got != nil {
			if !bytes.Equal(got.Body, tileOf(n, size).Body) || got.Digest != uint64(n) || got.ContentType != "image/png" {
				d.t.Fatalf("tile %d is wrong", n)
			}
			hits++
		}
	}
	return hits
}

func (d *testTier) wantAll(from, to, size int) {
	d.t.Helper()
	if hits := d.count(from, to, size); hits != to-from {
		d.t.Fatalf("%d of the tiles from %d to %d are hits", hits, from, to)
	}
}

// wantLog checks the whole log, given a part of each line.
func (d *testTier) wantLog(parts ...string) {
	d.t.Helper()
	lines := strings.SplitAfter(d.logged.String(), "\n")
	for i, part := range parts {
		if i >= len(lines) || !strings.Contains(lines[i], part) {
			d.t.Fatalf("want lines with %q, got:\n%s", parts, &d.logged)
		}
	}
	if len(lines) != len(parts)+1 {
		d.t.Fatalf("want %d lines, got:\n%s", len(parts), &d.logged)
	}
}

// usage is what du would say of a directory.
func usage(dir string) (size int64) {
	_ = filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
		if info, err := os.Stat(path); err == nil {
			size += (info.Size() + 4095) &^ 4095
		}
		return nil
	})
	return size
}

// bounded returns options under which the size is checked after every write.
func bounded(t testing.TB, dir string, size int64) Options {
	return Options{Path: dir, Size: size, writeAt: func(file *os.File, b []byte, at int64) (int, error) {
		n, err := file.WriteAt(b, at)
		if used := usage(dir); used > size {
			t.Errorf("the directory holds %d bytes, over its bound of %d", used, size)
		}
		return n, err
	}}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func segmentFiles(t testing.TB, dir string) []string {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(dir, tilesDir, "*"+segmentSuffix))
	must(t, err)
	return files
}

// crashCopy returns a copy of a running tier's directory, as kill -9 would leave it.
func (d *testTier) crashCopy() string {
	dir := d.t.TempDir()
	must(d.t, os.CopyFS(dir, os.DirFS(d.options.Path)))
	return dir
}

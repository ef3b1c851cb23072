// Stores passes tiles through the disk tier, Pebble and SQLite, each held to the same
// bound as well as it can be, and prints what that cost. It needs Linux.
package main

import (
	"database/sql"
	"fmt"
	"io/fs"
	"log"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2"
	_ "modernc.org/sqlite"

	"foretile/internal/cache/disk"
	"foretile/internal/tile"
)

const (
	bound     = 256 << 20
	tileBytes = 20 << 10
	tiles     = 3 * bound / tileBytes
	// The libraries do not evict, so they are told to drop all but the newest tiles.
	kept = bound / tileBytes * 9 / 10
)

type store struct {
	put    func(n int, body []byte)
	remove func(n int)
	get    func(n int) []byte
	close  func()
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func keyOf(n int) tile.Key {
	return tile.Key{Coord: tile.Coord{Z: 16, X: uint32(n*7919) % 65521, Y: uint32(n)}}
}

func segmentLog(dir string) store {
	tier := must(disk.Open(disk.Options{Path: dir, Size: bound, Log: slog.Default()}))
	return store{
		put: func(n int, body []byte) {
			tier.Put(keyOf(n), &tile.Tile{Body: body, Status: 200, KeepUntil: time.Now().Add(time.Hour).UnixNano()})
			for n-int(tier.Stats().Writes) > 500 { // a full queue would drop tiles
				time.Sleep(time.Millisecond)
			}
		},
		remove: func(int) {},
		get:    func(n int) []byte { return tier.Read(keyOf(n), nil).Body },
		close:  tier.Close,
	}
}

func pebbleStore(dir string) store {
	db := must(pebble.Open(dir, &pebble.Options{}))
	return store{
		put:    func(n int, body []byte) { check(db.Set(keyOf(n).Append(nil), body, pebble.NoSync)) },
		remove: func(n int) { check(db.Delete(keyOf(n).Append(nil), pebble.NoSync)) },
		get: func(n int) []byte {
			body, closer, err := db.Get(keyOf(n).Append(nil))
			check(err)
			defer closer.Close()
			return append([]byte(nil), body...)
		},
		close: func() { check(db.Close()) },
	}
}

func sqliteStore(dir string) store {
	db := must(sql.Open("sqlite", dir+"/tiles.db?_pragma=journal_mode(WAL)&_pragma=synchronous(NORMAL)"))
	must(db.Exec("CREATE TABLE tiles (key BLOB PRIMARY KEY, body BLOB)"))
	insert, remove := must(db.Prepare("INSERT INTO tiles VALUES (?, ?)")), must(db.Prepare("DELETE FROM tiles WHERE key = ?"))
	find := must(db.Prepare("SELECT body FROM tiles WHERE key = ?"))
	return store{
		put:    func(n int, body []byte) { must(insert.Exec(keyOf(n).Append(nil), body)) },
		remove: func(n int) { must(remove.Exec(keyOf(n).Append(nil))) },
		get: func(n int) (body []byte) {
			check(find.QueryRow(keyOf(n).Append(nil)).Scan(&body))
			return body
		},
		close: func() { check(db.Close()) },
	}
}

func sizeOf(dir string) (total int64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil {
			if info, err := entry.Info(); err == nil { // a store may delete it meanwhile
				total += info.Size()
			}
		}
		return nil
	})
	return total
}

func bytesWritten() (n int64) {
	_, text, _ := strings.Cut(string(must(os.ReadFile("/proc/self/io"))), "wchar:")
	must(fmt.Sscan(text, &n))
	return n
}

func measure(name string, open func(dir string) store) {
	dir := must(os.MkdirTemp("", "stores"))
	defer os.RemoveAll(dir)
	s, noise := open(dir), rand.NewChaCha8([32]byte{})
	before, peak := bytesWritten(), int64(0)
	for n := range tiles {
		body := make([]byte, tileBytes)
		must(noise.Read(body))
		if s.put(n, body); n >= kept {
			s.remove(n - kept)
		}
		if n%100 == 0 {
			peak = max(peak, sizeOf(dir))
		}
	}
	time.Sleep(3 * time.Second) // for writes and compactions to end
	const reads = 20_000
	began := time.Now()
	for range reads {
		if len(s.get(tiles-1-rand.IntN(kept))) != tileBytes {
			log.Fatal(name, " lost a tile")
		}
	}
	perRead := time.Since(began) / reads
	s.close()
	fmt.Printf("| %s | %.2f | %.2f | %v |\n", name, float64(peak)/bound, float64(bytesWritten()-before)/(tiles*tileBytes), perRead)
}

func main() {
	fmt.Println("| store | peak size ÷ bound | bytes written ÷ tile bytes | a read |\n|---|---|---|---|")
	measure("segment log", segmentLog)
	measure("Pebble", pebbleStore)
	measure("SQLite", sqliteStore)
}

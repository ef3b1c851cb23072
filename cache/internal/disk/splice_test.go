package disk

import (
	"os"
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"foretile/internal/splice"
	"foretile/internal/splice/splicetest"
	"foretile/test/rig"
	"foretile/tile"
)

const largeTile = 100 * kib

// wantReads reads a key once for each word, which is "read", "spliced" or "miss".
func (d *testTier) wantReads(pipes *splice.Pool, n int, want *tile.Tile, ways ...string) {
	d.t.Helper()
	for _, way := range ways {
		got, pipe := d.Read(keyOf(n), ReadOptions{Spare: new([]byte), Pipes: pipes})
		must(d.t, pipe.Fill())
		if (got == nil) != (way == "miss") || (pipe != nil) != (way == "spliced") || got != nil && !reflect.DeepEqual(got, want) {
			d.t.Fatalf("tile %d is wrong, or not %q: found %v, with the pipe %v", n, way, got != nil, pipe)
		}
	}
}

func (d *testTier) damageFirstTile() {
	file, err := os.OpenFile(segmentFiles(d.t, d.options.Path)[0], os.O_WRONLY, 0)
	must(d.t, err)
	defer file.Close()
	_, err = file.WriteAt([]byte("damage"), largeTile/2)
	must(d.t, err)
}

// awaitTrust waits until every segment has been unchanged for long enough to be spliced.
func (d *testTier) awaitTrust() {
	for _, s := range d.byID.All() {
		rig.Eventually(d.t, "a segment to age", func() bool { return stampOf(s).showsChangesFrom(time.Now()) })
	}
}

func TestOnlyAVerifiedRecordIsSpliced(t *testing.T) {
	pipes, d := splicetest.Pool(t), open(t, Options{Size: 64 * mib})
	d.fill(0, 2, largeTile)
	d.damageFirstTile()
	d.awaitTrust()
	d.wantReads(pipes, 0, nil, "miss", "miss")
	d.wantReads(pipes, 1, tileOf(1, largeTile), "read", "spliced", "spliced")
	d.wantReads(nil, 1, tileOf(1, largeTile), "read")

	newer := tileOf(2, largeTile)
	d.Put(keyOf(1), newer)
	d.settle()
	d.awaitTrust()
	d.wantReads(pipes, 1, newer, "read", "spliced")
	d = d.reopen(64 * mib)
	d.awaitTrust()
	d.wantReads(pipes, 1, newer, "read", "spliced")
}

func TestAChangeToAVerifiedRecordIsFoundByTheNextRead(t *testing.T) {
	for name, change := range map[string]func(d *testTier, path string){
		"overwritten": func(d *testTier, _ string) { d.damageFirstTile() },
		"overwritten, with its time put back": func(d *testTier, path string) {
			before, err := os.Stat(path)
			must(d.t, err)
			d.damageFirstTile()
			must(d.t, os.Chtimes(path, time.Time{}, before.ModTime()))
		},
		"overwritten, and then appended to": func(d *testTier, _ string) {
			d.damageFirstTile()
			d.fill(1, 2, largeTile)
		},
		"cut short": func(d *testTier, path string) { must(d.t, os.Truncate(path, largeTile)) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			pipes, d := splicetest.Pool(t), open(t, Options{Size: 64 * mib})
			d.fill(0, 1, largeTile)
			d.awaitTrust()
			d.wantReads(pipes, 0, tileOf(0, largeTile), "read", "spliced")
			change(d, segmentFiles(t, d.options.Path)[0])
			d.wantReads(pipes, 0, nil, "miss")
			d.wantLog("damaged")
		})
	}
}

func TestARecordIsVerifiedAgainAfterAnAppendOrAMinute(t *testing.T) {
	pipes, d, want := splicetest.Pool(t), open(t, Options{Size: 64 * mib}), tileOf(0, largeTile)
	for n := range 2 {
		d.fill(n, n+1, largeTile)
		d.awaitTrust()
		d.wantReads(pipes, 0, want, "read", "spliced")
	}
	d.verified.since = d.verified.since.Add(-verifiedFor)
	d.wantReads(pipes, 0, want, "read", "spliced")
}

func TestAFileThatHasJustChangedIsNotSpliced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // whose clock is behind the file's
		pipes, d := splicetest.Pool(t), open(t, Options{Size: 64 * mib})
		d.fill(0, 1, largeTile)
		d.wantReads(pipes, 0, tileOf(0, largeTile), "read", "read")
	})
}

func TestAStampIsTrustedOnlyOnceItsClockHasMovedOn(t *testing.T) {
	for changed, tick := range map[time.Time]time.Duration{time.Unix(1e9, 4e6): 10 * time.Millisecond, time.Unix(1e9, 0): 2 * time.Second} {
		stamp := fileStamp{changed: changed.UnixNano()}
		if stamp.showsChangesFrom(changed.Add(tick)) || !stamp.showsChangesFrom(changed.Add(tick+time.Second)) {
			t.Errorf("wrong for a clock that ticks every %v", tick)
		}
	}
}

func TestAFileSystemWhoseReadsMayWaitIsNotSpliced(t *testing.T) {
	pipes, d := splicetest.Pool(t), open(t, Options{Size: 64 * mib, readAt: (*os.File).ReadAt})
	d.fill(0, 1, largeTile)
	d.awaitTrust()
	d.wantReads(pipes, 0, tileOf(0, largeTile), "read", "read")
}

func TestTheVerifiedRecordsAreBounded(t *testing.T) {
	var verified verifiedRecords
	for offset := range uint32(2 * maxVerified) {
		verified.add(nil, location{offset: offset}, fileStamp{}, keyOf(0), &tile.Tile{})
	}
	if len(verified.records) > maxVerified {
		t.Errorf("there are %d", len(verified.records))
	}
}

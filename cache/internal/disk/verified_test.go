package disk

import (
	"os"
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"foretile/internal/splice"
	"foretile/internal/splice/splicetest"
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

func TestOnlyAVerifiedRecordIsSpliced(t *testing.T) {
	pipes, d := splicetest.Pool(t), open(t, Options{Size: 64 * mib})
	d.fill(0, 2, largeTile)
	d.damageFirstTile()
	d.wantReads(pipes, 0, nil, "miss", "miss")
	d.wantReads(pipes, 1, tileOf(1, largeTile), "read", "spliced", "spliced")
	d.wantReads(nil, 1, tileOf(1, largeTile), "read")

	newer := tileOf(2, largeTile)
	d.Put(keyOf(1), newer)
	d.settle()
	d.wantReads(pipes, 1, newer, "read", "spliced")
	d.reopen(64*mib).wantReads(pipes, 1, newer, "read", "spliced")
}

func TestLaterDamageIsFoundWithinAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pipes, d := splicetest.Pool(t), open(t, Options{Size: 64 * mib})
		d.fill(0, 1, largeTile)
		d.wantReads(pipes, 0, tileOf(0, largeTile), "read")
		time.Sleep(verifiedFor - time.Second)
		d.wantReads(pipes, 0, tileOf(0, largeTile), "spliced")
		d.damageFirstTile()
		time.Sleep(time.Second)
		d.wantReads(pipes, 0, nil, "miss")
		d.wantLog("damaged")
	})
}

func TestAVerifiedRecordThatIsCutShortIsAMiss(t *testing.T) {
	pipes, d := splicetest.Pool(t), open(t, Options{Size: 64 * mib})
	d.fill(0, 1, largeTile)
	d.wantReads(pipes, 0, tileOf(0, largeTile), "read", "spliced")
	must(t, os.Truncate(segmentFiles(t, d.options.Path)[0], largeTile))
	d.wantReads(pipes, 0, nil, "miss")
	d.wantLog("damaged")
}

func TestTheVerifiedRecordsAreBounded(t *testing.T) {
	var verified verifiedRecords
	for offset := range uint32(2 * maxVerified) {
		verified.add(nil, location{offset: offset}, keyOf(0), &tile.Tile{})
	}
	if len(verified.records) > maxVerified {
		t.Errorf("there are %d", len(verified.records))
	}
}

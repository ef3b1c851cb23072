package e2e

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"foretile/test/rig"
)

func TestDiskServesEveryTileAfterARestart(t *testing.T) {
	t.Parallel()
	d := diskServe(t, filepath.Join(t.TempDir(), "not", "yet made"), "64MiB")
	d.fetch(0, 200)
	etag := d.Get(diskTile(100)).Header.Get("ETag")
	d.restart()
	d.origin.SetFault(rig.FailWith(500))
	d.origin.Forget()
	if status := d.Get(diskTile(100), "If-None-Match", etag).Status; status != 304 {
		t.Errorf("the ETag from before the restart gave %d", status)
	}
	d.wantHits(0, 200)
	if d.origin.Count() > 0 || d.metric("hits_total") < 150 || d.metric("tiles") != 200 {
		t.Errorf("%d origin requests; %+v", d.origin.Count(), d.Tier("disk"))
	}
}

func TestDiskNeverServesTheMapOfAnEarlierURL(t *testing.T) {
	t.Parallel()
	d := diskServe(t, t.TempDir(), "64MiB")
	d.fetch(0, 10)
	d.origin = rig.StartOrigin(t)
	d.SetConfig(diskConfig(d.origin.Template(), d.dir, "64MiB"))
	d.restart()
	if hits := d.fetch(0, 10); hits > 0 {
		t.Errorf("%d hits", hits)
	}
}

func TestDiskLoadsThePopularTilesIntoMemoryAtStart(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(*diskProxy){
		"SIGTERM": (*diskProxy).stop,
		"SIGKILL": func(d *diskProxy) {
			d.settle()
			path := filepath.Join(d.dir, "state", "popularity")
			_ = os.Remove(path) // it may be from before the traffic ended
			rig.Eventually(d.t, "popularity to be saved", func() bool {
				d.fetch(0, 1)
				_, err := os.Stat(path)
				return err == nil
			})
			d.Kill()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := diskServe(t, t.TempDir(), "64MiB")
			for n := 10; n < 110; n += 10 {
				d.fetch(0, 10)
				d.fetch(n, n+10)
			}
			end(d)
			d.Start()
			d.wantOneLine("loaded the most popular tiles")
			// One-off tiles would push them out if their scores had not come back with them.
			d.fetch(1000, 1060)
			for n := range 10 {
				if tier := d.tier(n); tier != "memory" {
					t.Errorf("tile %d came from %q", n, tier)
				}
			}
		})
	}
}

func TestDiskRefusesASecondProcess(t *testing.T) {
	t.Parallel()
	d := diskServe(t, t.TempDir(), "64MiB")
	d.fetch(0, 100)
	second := rig.Run(t, "serve", d.origin.Template(), "--disk", d.dir, "--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0")
	if second.Code != 1 || strings.Count(second.Stderr, d.dir) != 1 || !strings.Contains(second.Stderr, "another foretile is using") {
		t.Errorf("%+v", second)
	}
	d.restart()
	d.wantHits(0, 100)
}

func TestDiskKeepsTilesThroughKill9InMidWrite(t *testing.T) {
	t.Parallel()
	d := diskServe(t, t.TempDir(), "1GiB")
	const stride = 1000 // of each round's tiles
	for round := range 3 {
		from := round * stride
		d.fetch(from, from+100)
		time.Sleep(time.Second)
		var clients sync.WaitGroup
		fetched := d.origin.Count()
		for client := range 4 {
			clients.Go(func() {
				for n := from + 100 + client; n < from+stride; n += 4 {
					if _, err := rig.Fetch(d.URL + diskTile(n)); err != nil {
						return
					}
				}
			})
		}
		rig.Eventually(t, "writes to be under way", func() bool { return d.origin.Count() > fetched+50 })
		d.Kill()
		clients.Wait()
		d.Start()
		hits := d.fetch(from, from+100)
		t.Logf("round %d: %d of the 100 tiles from over a second before the kill were hits", round, hits)
		if hits < 95 {
			t.Fail()
		}
		d.fetch(from+100, from+200) // whole or absent
	}
	if d.metric("corrupt_total") > 0 {
		t.Error("a torn write was reported as damage")
	}
}

func TestDiskServesNoWrongTileFromFlippedBytes(t *testing.T) {
	t.Parallel()
	for name, running := range map[string]bool{"running": true, "stopped": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// A copy in memory would hide damage until a later pass, so 60 more tiles push the first 200 out.
			d := diskServeWithPolicy(t, t.TempDir(), "64MiB", "lru")
			d.fetch(0, 260)
			d.settle()
			if !running {
				d.stop()
				diskFlip(t, d.files("state/popularity"), 1)
			}
			flips := diskFlip(t, d.files("tiles/*.seg"), 10)
			if !running {
				d.Start()
				d.wantOneLine("saved state is unreadable")
			}
			hits := d.fetch(0, 200)
			t.Logf("%d flipped bytes cost %d of 200 tiles", flips, 200-hits)
			if hits == 200 || hits < 200-flips || d.metric("corrupt_total") == 0 {
				t.Errorf("%+v", d.Tier("disk"))
			}
			d.wantOneLine("damaged tiles")
			d.settle()
			d.wantHits(0, 200)
		})
	}
}

// diskFlip changes bytes in place, past the first 16 of each file.
func diskFlip(t *testing.T, paths []string, each int) (flips int) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, path := range paths {
		content, err := os.ReadFile(path)
		diskMust(t, err)
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		diskMust(t, err)
		for range each {
			at := 16 + random.IntN(len(content)-16)
			_, err := file.WriteAt([]byte{^content[at]}, int64(at))
			diskMust(t, err)
		}
		diskMust(t, file.Close())
	}
	return each * len(paths)
}

func TestDiskStartsWhateverItsFilesHold(t *testing.T) {
	t.Parallel()
	for name, spoil := range map[string]func([]byte) []byte{
		"emptied": func([]byte) []byte { return nil },
		"halved":  func(file []byte) []byte { return file[:len(file)/2] },
		"zeroed":  func(file []byte) []byte { return make([]byte, len(file)) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := diskServe(t, t.TempDir(), "64MiB")
			d.fetch(0, 60)
			d.stop()
			for _, path := range d.files("*/*") {
				content, err := os.ReadFile(path)
				diskMust(t, err)
				diskMust(t, os.WriteFile(path, spoil(content), 0o600))
			}
			d.Start()
			d.fetch(0, 60)
			d.restart()
			d.wantHits(0, 60)
		})
	}
}

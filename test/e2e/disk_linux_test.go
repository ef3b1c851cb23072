package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"foretile/test/rig"
)

// limitFileSize makes the proxy's writes past an offset fail, in files that are open too.
func (d *diskProxy) limitFileSize(bytes uint64) {
	var limit unix.Rlimit
	diskMust(d.t, unix.Prlimit(d.PID(), unix.RLIMIT_FSIZE, nil, &limit))
	limit.Cur = min(bytes, limit.Max)
	diskMust(d.t, unix.Prlimit(d.PID(), unix.RLIMIT_FSIZE, &limit, nil))
}

func (d *diskProxy) wantWritesFailing(cause string) {
	d.t.Helper()
	d.settle()
	d.wantOneLine("disk cache cannot be written")
	if !regexp.MustCompile("disk cache cannot be written.*" + cause).MatchString(d.Log()) {
		d.t.Errorf("the line does not say %q", cause)
	}
	if d.metric("up") != 0 || d.metric("errors_total") == 0 || d.metric("dropped_writes_total") == 0 {
		d.t.Errorf("%+v", d.Tier("disk"))
	}
}

// wantRecovery checks that new tiles reach the disk again, and outlive the process.
func (d *diskProxy) wantRecovery() {
	d.t.Helper()
	next := 10_000
	rig.Eventually(d.t, "the disk to be up", func() bool {
		d.tier(next)
		next++
		d.settle()
		return d.metric("up") == 1
	})
	d.wantOneLine("writable again")
	d.fetch(20_000, 20_020)
	d.restart()
	d.wantHits(20_000, 20_020)
}

func TestDiskStaysWithinATinyBoundAndOutlastsFailingWrites(t *testing.T) {
	t.Parallel()
	d := diskServe(t, t.TempDir(), "1MiB")
	var peak int64
	pass := func(from, to int) {
		for n := from; n < to; n++ {
			d.tier(n)
			peak = max(peak, d.used())
		}
	}
	pass(0, 500)
	d.restart()
	d.wantHits(490, 500)
	pass(500, 1000)
	d.limitFileSize(1000)
	pass(1000, 1100)
	d.wantWritesFailing("file too large")
	d.limitFileSize(unix.RLIM_INFINITY)
	d.wantRecovery()
	t.Logf("at most %d bytes were in use", peak)
	if peak > 1<<20 {
		t.Fail()
	}
}

func TestDiskThatOthersHaveFilledCostsOnlyHits(t *testing.T) {
	t.Parallel()
	volume := rig.MountVolume(t, 4<<20)
	d := diskServe(t, filepath.Join(volume.Dir, "cache"), "64MiB")
	hog := filepath.Join(volume.Dir, "hog")
	if os.WriteFile(hog, make([]byte, 5<<20), 0o600) == nil {
		t.Fatal("the volume is not full")
	}
	d.fetch(0, 100)
	d.wantWritesFailing("no space left on device")
	diskMust(t, os.Remove(hog))
	d.wantRecovery()
}

func TestDiskSmallerThanItsBoundKeepsTheNewestTiles(t *testing.T) {
	t.Parallel()
	d := diskServe(t, rig.MountVolume(t, 4<<20).Dir, "10GiB")
	for n := 0; n < 600; n += 20 {
		d.fetch(n, n+20)
		d.settle()
	}
	d.wantHits(500, 600) // more than memory holds
	if !strings.Contains(d.Log(), "no space left on device") {
		t.Error("the full disk was not logged")
	}
}

func TestDiskThatIsReadOnlyServesWhatItHas(t *testing.T) {
	t.Parallel()
	volume := rig.MountVolume(t, 16<<20)
	d := diskServe(t, volume.Dir, "8MiB")
	d.fetch(0, 100)
	d.stop()
	volume.Remount("ro")
	d.Start()
	d.wantHits(0, 100)
	d.fetch(100, 200)
	d.wantWritesFailing("read-only file system")
	volume.Remount("rw")
	d.wantRecovery()
	d.wantHits(0, 100)
}

func TestDiskThatIsDeletedInUseStartsAgain(t *testing.T) {
	t.Parallel()
	d := diskServe(t, filepath.Join(t.TempDir(), "cache"), "64MiB")
	d.fetch(0, 100)
	d.settle()
	rig.Eventually(t, "the directory to go", func() bool { return os.RemoveAll(d.dir) == nil })
	d.wantOneLine("disk cache was deleted")
	d.fetch(100, 200)
	d.settle()
	d.wantHits(100, 200) // more than memory holds
	d.files("tiles/*.seg")
}

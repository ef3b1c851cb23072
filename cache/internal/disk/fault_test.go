package disk

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func needsUnix(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("needs Unix errors and file semantics")
	}
}

func TestACrashLosesOnlyTheTornTile(t *testing.T) {
	d := open(t, Options{Size: 64 * mib})
	d.fill(0, 80, 20*kib)
	for _, torn := range []int64{1, 10 * kib, 20*kib + 78} {
		dir := d.crashCopy()
		files := segmentFiles(t, dir)
		info, err := os.Stat(files[len(files)-1])
		must(t, err)
		must(t, os.Truncate(files[len(files)-1], info.Size()-torn))
		after := open(t, Options{Path: dir, Size: 64 * mib})
		for range 2 { // scanned, then sealed
			after.wantAll(0, 79, 20*kib)
			if after.count(79, 80, 20*kib) != 0 {
				t.Error("served the torn tile")
			}
			after.wantLog()
			after = after.reopen(64 * mib)
		}
	}
}

func TestEveryFlippedByteCostsAtMostItsOwnTile(t *testing.T) {
	d := open(t, Options{Size: mib})
	d.fill(0, 3, 10)
	unsealed, err := os.ReadFile(segmentFiles(t, d.options.Path)[0])
	must(t, err)
	d.close()
	path := segmentFiles(t, d.options.Path)[0]
	sealed, err := os.ReadFile(path)
	must(t, err)
	for _, file := range [][]byte{unsealed, sealed} {
		for i := range file {
			file[i] ^= 1 << (i % 8)
			must(t, os.WriteFile(path, file, 0o600))
			file[i] ^= 1 << (i % 8)
			after := open(t, d.options)
			if hits := after.count(0, 3, 10); hits < 2 && i >= headerSize {
				t.Errorf("flipping byte %d of %d left %d hits", i, len(file), hits)
			}
			after.close()
		}
	}
}

func TestDamageWhileRunningIsLoggedOnceAndHealed(t *testing.T) {
	d := open(t, Options{Size: 2 * mib})
	d.fill(0, 300, 4*kib)
	random := rand.New(rand.NewPCG(1, 2))
	for i, path := range segmentFiles(t, d.options.Path) {
		file, err := os.ReadFile(path)
		must(t, err)
		for range 10 {
			file[random.IntN(len(file))]++
		}
		must(t, os.WriteFile(path, file[:len(file)-i%2*9000], 0o600))
	}
	if hits, got := d.count(0, 300, 4*kib), d.Stats(); hits < 200 || got.Corrupt != uint64(300-hits) || got.Corrupt == 0 {
		t.Errorf("%d hits; %+v", hits, got)
	}
	d.fill(300, 1300, 4*kib)
	if hits := d.count(0, 1300, 4*kib); int64(hits) != d.Stats().Tiles {
		t.Errorf("%d hits; %+v", hits, d.Stats())
	}
	d.wantLog("damaged")
}

func TestFailingWritesAreLoggedOnceAndRecover(t *testing.T) {
	for _, fault := range []error{syscall.EROFS, syscall.EIO} {
		synctest.Test(t, func(t *testing.T) {
			var failing atomic.Bool
			options := bounded(t, t.TempDir(), mib)
			write := options.writeAt
			options.writeAt = func(file *os.File, b []byte, at int64) (int, error) {
				if failing.Load() {
					n, _ := write(file, b[:len(b)/2], at)
					return n, fault
				}
				return write(file, b, at)
			}
			d := open(t, options)
			d.fill(0, 10, 20*kib)
			failing.Store(true)
			for n := 10; n < 110; n++ {
				d.fill(n, n+1, 20*kib)
			}
			d.wantAll(0, 10, 20*kib)
			if got := d.Stats(); got.Healthy || got.Dropped != 100 || got.Errors == 0 {
				t.Errorf("%+v", got)
			}
			failing.Store(false)
			d.fill(110, 120, 20*kib)
			d.wantLog(fault.Error(), "writable again")
			if !d.Stats().Healthy {
				t.Error("still unhealthy")
			}
			d = d.reopen(mib)
			d.wantAll(0, 10, 20*kib)
			d.wantAll(110, 120, 20*kib)
		})
	}
}

func TestOnASmallFileSystemNewTilesStillReplaceOldOnes(t *testing.T) {
	needsUnix(t)
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		var room atomic.Int64
		room.Store(2 * mib)
		d := open(t, Options{Path: dir, Size: 1 << 30, writeAt: func(file *os.File, b []byte, at int64) (int, error) {
			if usage(dir)+int64(len(b)) > room.Load() {
				return 0, syscall.ENOSPC
			}
			return file.WriteAt(b, at)
		}})
		for n := 0; n < 1000; n += 5 {
			d.fill(n, n+5, 20*kib)
		}
		if hits := d.count(950, 1000, 20*kib); hits < 40 {
			t.Errorf("%d of the last 50 tiles are hits", hits)
		}
		d.wantLog("no space left", "writable again")
		room.Store(1 << 30)
		time.Sleep(2 * upkeepPeriod)
		d.fill(1000, 1300, 20*kib)
		d.wantAll(1000, 1300, 20*kib)
	})
}

func TestFailingAndHungReadsAreMissesInBoundedTime(t *testing.T) {
	for _, hang := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			healed := make(chan struct{})
			d := open(t, Options{Size: mib, readAt: func(file *os.File, b []byte, at int64) (int, error) {
				if hang {
					<-healed
				}
				select {
				case <-healed:
					return file.ReadAt(b, at)
				default:
					return 0, errors.New("bad sector")
				}
			}})
			d.fill(0, 100, kib)
			start := time.Now()
			if hits := d.count(0, 100, kib); hits > 0 || time.Since(start) > readTimeout || d.Stats().Healthy {
				t.Errorf("%d hits in %v; %+v", hits, time.Since(start), d.Stats())
			}
			close(healed)
			synctest.Wait()
			d.wantAll(0, 100, kib)
			d.wantLog("cannot be read", "readable again")
		})
	}
}

func TestAnUnusableDirectoryIsTakenOnceItWorks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		earlier := open(t, Options{Size: mib})
		earlier.fill(0, 5, kib)
		earlier.close()
		dir := filepath.Join(t.TempDir(), "cache")
		must(t, os.WriteFile(dir, nil, 0o600))
		d := open(t, Options{Path: dir, Size: mib})
		d.fill(5, 10, kib)
		must(t, os.Remove(dir))
		must(t, os.Rename(earlier.options.Path, dir))
		d.fill(10, 15, kib)
		d.wantLog("cannot be written", "writable again")
		d = d.reopen(mib)
		d.wantAll(10, 15, kib)
		if hits := d.count(0, 10, kib); hits > 0 {
			t.Errorf("%d tiles were served whose purge rules were never read", hits)
		}
	})
}

func TestDeletingTheCacheWhileItRunsEmptiesIt(t *testing.T) {
	needsUnix(t)
	for _, part := range []string{"", tilesDir} {
		synctest.Test(t, func(t *testing.T) {
			d := open(t, Options{Size: mib})
			d.fill(0, 20, 20*kib)
			must(t, os.RemoveAll(d.path(part)))
			time.Sleep(2 * upkeepPeriod)
			d.fill(20, 30, 20*kib)
			if _, err := Open(d.options); !errors.Is(err, errLocked) || d.count(0, 20, 20*kib) > 0 || d.Stats().Tiles != 10 {
				t.Errorf("a second open gave %v; %+v", err, d.Stats())
			}
			d.reopen(mib).wantAll(20, 30, 20*kib)
		})
	}
}

func TestAFaultThatComesAndGoesIsLoggedOnceAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var failing atomic.Bool
		d := open(t, Options{Size: mib, readAt: func(file *os.File, b []byte, at int64) (int, error) {
			if failing.Load() {
				return 0, errors.New("bad sector")
			}
			return file.ReadAt(b, at)
		}})
		d.fill(0, 1, kib)
		readFor := func(period time.Duration, fails func(second int) bool) {
			for second := range int(period / time.Second) {
				failing.Store(fails(second))
				d.count(0, 1, kib)
				time.Sleep(time.Second)
			}
		}
		readFor(quietPeriod, func(second int) bool { return second%2 == 0 })
		d.wantLog("cannot be read", "readable again")
		readFor(5*quietPeriod, func(int) bool { return true })
		d.wantLog("cannot be read", "readable again", "cannot be read")
	})
}

func TestAReadThatMayNotWaitLeavesTheDiskAlone(t *testing.T) {
	var reads atomic.Int32
	d := open(t, Options{Size: mib, readAt: func(file *os.File, b []byte, at int64) (int, error) {
		reads.Add(1)
		return file.ReadAt(b, at)
	}})
	d.fill(0, 1, kib)
	found, _ := d.Read(keyOf(0), ReadOptions{NoWait: true})
	if got := d.Stats(); found != nil || reads.Load() > 0 || got.Hits+got.Errors+got.Corrupt > 0 || !got.Healthy {
		t.Errorf("found %v after %d reads; %+v", found, reads.Load(), got)
	}
	d.wantAll(0, 1, kib)
	d.wantLog()
}

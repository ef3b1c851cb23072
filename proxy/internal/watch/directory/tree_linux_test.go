package directory

import (
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestRotatedFileKeepsItsPlace(t *testing.T) {
	s := newScene(t)
	s.append("list", a+"\n")
	s.expectWithin(2*settleTime, a)
	s.awaitTick()
	s.append("list", b+"\n")
	s.rename("list", "list.1")
	s.append("list", c+"\n")
	s.expect(b, c)
	s.rename("list.1", "list.2")
	s.must(os.Chmod(s.path("list"), 0o600))
	s.restart()
	s.expectRest()
}

func TestNewFileThatStartsLikeTheOldIsReadWhole(t *testing.T) {
	s := newScene(t)
	s.write("list", a+"\n")
	s.expect(a)
	for _, f := range s.tree.folders {
		if f.files[0].Born == 0 {
			t.Skip("this file system keeps no times of birth")
		}
	}
	s.awaitTick()
	s.must(os.Remove(s.path("list"))) // the next file is likely to get its inode
	s.write("list", a+"\n"+b+"\n")
	s.expect(a, b)
}

func TestFileWithAnOldTimeAndAnEarlyNameIsRead(t *testing.T) {
	s := newScene(t)
	s.write(".elsewhere/moved", a+"\n")
	s.write(".elsewhere/linked", b+"\n")
	s.write(".elsewhere/folder/list", c+"\n")
	s.must(os.Chtimes(s.path(".elsewhere/moved"), time.Time{}, time.Unix(1e9, 0)))
	s.expectWithin(2*settleTime, s.writeDays(2, 300)...)
	s.rename(".elsewhere/moved", "20260101/0")
	s.must(os.Remove(s.path(dayFile(0, 200))))
	s.expect(a)
	s.must(os.Symlink("../.elsewhere/linked", s.path("20260101/00")))
	s.rename(".elsewhere/folder", "20250101")
	s.restart()
	s.expect(b, c)
	s.expectRest()
}

func TestLoopsAndPipesHoldUpNothing(t *testing.T) {
	s := newScene(t)
	s.write("day/list", a+"\n")
	for link, target := range map[string]string{"day/up": "..", "latest": "day", "self": "self", "dangling": "nowhere", "endless": "/dev/zero"} {
		s.must(os.Symlink(target, s.path(link)))
	}
	s.must(syscall.Mkfifo(s.path("pipe"), 0o644))
	s.expectWithin(2*settleTime, a)
	s.must(os.Remove(s.path("day/list")))
	s.must(syscall.Mkfifo(s.path("day/list"), 0o644))
	s.expectRest()
	s.expectSkips()
}

// giveUpRoot makes file modes apply to the test's own thread, which ends with it.
func giveUpRoot(t *testing.T) {
	runtime.LockOSThread()
	const nobody = 65534
	if err := unix.Setfsuid(nobody); err != nil {
		t.Skip(err)
	}
	probe, err := os.MkdirTemp(os.Getenv("GOTMPDIR"), "")
	if err != nil {
		t.Skip(err)
	}
	defer os.Remove(probe)
	if os.Chmod(probe, 0) != nil || os.WriteFile(probe+"/file", nil, 0o600) == nil {
		t.Skip("root can read every file")
	}
}

func TestUnreadableFilesWait(t *testing.T) {
	if os.Geteuid() == 0 {
		giveUpRoot(t)
	}
	for _, count := range []int{1, 2 * maxTracked} {
		s := newScene(t)
		s.write("readable", a+"\n")
		s.write("z/list", b+"\n")
		tiles := s.writeDays(1, count)
		setModes := func(mode os.FileMode) {
			s.must(os.Chmod(s.path("z"), mode))
			for minute := range count {
				s.must(os.Chmod(s.path(dayFile(0, minute)), mode))
			}
		}
		setModes(0)
		for _, want := range [][]string{{a}, nil} {
			if err := s.poll(); err == nil || !strings.Contains(err.Error(), "permission denied; let") || !slices.Equal(s.purged, want) || s.tree.tracked > maxTracked {
				t.Fatalf("purged %q and tracked %d files, with the error %v", s.purged, s.tree.tracked, err)
			}
		}
		s.restart()
		setModes(0o755)
		s.expect(append(tiles, b)...)
		s.expectRest()
	}
}

// Whatever is done to the files, and however old the position that a restart finds, every line is purged.
func TestNoLineIsLost(t *testing.T) {
	for seed := range uint64(6) {
		s, random := newScene(t), rand.New(rand.NewPCG(seed, 0))
		waiting, positions, lines := map[string]bool{}, [][]byte{nil}, 0
		line := func() string {
			lines++
			tile := fmt.Sprintf("20/%d/1", 100_000+lines)
			waiting[tile] = true
			return tile + "\n"
		}
		name := func() string { return fmt.Sprintf("%d/%d", random.IntN(3), random.IntN(200)) }
		for range 25 {
			// First what may destroy lines, while all have been read, and then what adds them.
			for range random.IntN(10) {
				if from := s.path(name()); random.IntN(2) == 0 {
					_ = os.Remove(from)
				} else {
					_ = os.Rename(from, s.path(name()))
				}
			}
			s.write(name(), line())
			for range random.IntN(80) {
				s.append(name(), line())
			}
			if random.IntN(3) == 0 {
				s.position = positions[max(0, len(positions)-1-random.IntN(3))]
				s.restart()
			}
			for _, tile := range s.pollFor(4 * time.Second) { // long enough for a round of the sweep
				delete(waiting, tile)
			}
			if positions = append(positions, s.position); len(waiting) > 0 {
				t.Fatalf("seed %d: not purged: %v", seed, waiting)
			}
		}
		s.expectRest()
	}
}

//go:build unix

package exportfile

import (
	"os"
	"syscall"
	"testing"

	"foretile/test/rig"
)

// A proxy that runs as another user must still be able to read an archive that root has replaced.
func TestTheNewFileHasTheOwnerAndGroupOfTheOld(t *testing.T) {
	inBothFormats(t, func(t *testing.T, path string) {
		access := func() [3]uint32 {
			info, err := os.Stat(path)
			if err != nil {
				t.Fatal(err)
			}
			stat := info.Sys().(*syscall.Stat_t)
			return [3]uint32{stat.Uid, stat.Gid, uint32(info.Mode())}
		}
		if err := os.WriteFile(path, []byte("old"), 0o640); err != nil {
			t.Fatal(err)
		}
		// Only root can give a file away. Others can give it one of their own groups.
		if groups, _ := os.Getgroups(); os.Chown(path, 1234, 5678) != nil && len(groups) > 0 {
			_ = os.Chown(path, -1, groups[len(groups)-1])
		}
		old := access()
		write(t, path, worldPlan, tileWithID(0, rig.PNG("a", 0)))
		if got := access(); got != old {
			t.Errorf("the owner, group and mode were %v, and are %v", old, got)
		}
	})
}

func TestScratchFilesArePrivate(t *testing.T) {
	d, err := newDestination(t.TempDir() + "/a.pmtiles")
	if err != nil {
		t.Fatal(err)
	}
	defer d.close()
	scratch, err := d.newScratch()
	if err != nil {
		t.Fatal(err)
	}
	if info, _ := scratch.Stat(); info.Mode().Perm() != 0o600 {
		t.Errorf("the mode is %v", info.Mode())
	}
}

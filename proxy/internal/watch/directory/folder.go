package directory

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

// maxNewFiles is about how many of a folder's new files one poll reads.
const maxNewFiles = 50_000

// A folder is one directory of a tree. Some of its files are tracked one by one, and the rest are summed up.
type folder struct {
	files   []*file
	summary summary

	path       string
	subfolders []string
	stamp      stamp
	// changedAt is when the stamp was first seen. settled says that the folder has been read whole, settleTime or more after that.
	changedAt, visitedAt time.Time
	settled              bool
	sweepRound           int
}

// A listing is what a folder holds now.
type listing struct {
	tracked, unread []*file
	summary         summary // of the other files
	subfolders      []string
	entries         int
	incomplete      bool
}

// readFolder reads the new lines of a folder's own files. Its error ends the poll.
func (t *tree) readFolder(ctx context.Context, f *folder) error {
	sweep := f.sweepRound < t.sweepRound && t.sweepCredit > 0
	if f.settled && !sweep {
		return t.readTracked(ctx, f)
	}
	f.settled = false
	found, err := t.list(ctx, f)
	if err == nil && !f.summary.accountsFor(found.summary) {
		f.summary = summary{}
		found, err = t.list(ctx, f)
	}
	if sweep {
		f.sweepRound = t.sweepRound
		t.sweepCredit -= 1 + found.entries
	}
	if err != nil {
		t.note(err)
		return nil
	}
	t.unsaved = t.unsaved || f.summary != found.summary || len(f.files) != len(found.tracked)
	t.tracked += len(found.tracked) - len(f.files)
	f.files, f.summary, f.subfolders = found.tracked, found.summary, found.subfolders
	if err := t.readTracked(ctx, f); err != nil {
		return err
	}
	for _, unread := range found.unread {
		if err := t.makeRoom(ctx); err != nil {
			return err
		}
		f.files = append(f.files, unread)
		t.tracked++
		t.readFile(ctx, unread, false)
	}
	f.settled = !found.incomplete && t.now.Sub(f.changedAt) >= settleTime
	return nil
}

func (t *tree) readTracked(ctx context.Context, f *folder) error {
	for _, tracked := range f.files {
		if tracked.mayHaveChanged(t.now) {
			t.readFile(ctx, tracked, false)
		}
	}
	return ctx.Err()
}

// list sorts a folder's entries by what is known of them, and changes nothing. The unread files come oldest first.
func (t *tree) list(ctx context.Context, f *folder) (found listing, err error) {
	dir, err := os.OpenFile(f.path, openFlags, 0)
	if err != nil {
		return found, err
	}
	defer dir.Close()
	known := map[uint64][]*file{}
	for _, tracked := range f.files {
		known[tracked.Inode] = append(known[tracked.Inode], tracked)
	}
	found.summary.Until = noFiles
	if f.summary.Count > 0 {
		found.summary.Until = f.summary.Until
	}
	for ctx.Err() == nil {
		names, err := dir.Readdirnames(1024)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return found, err
		}
		found.entries += len(names)
		for _, name := range slices.DeleteFunc(names, isIgnored) {
			if err := found.add(filepath.Join(f.path, name), known); err != nil {
				found.incomplete = true
				t.note(err)
			}
		}
	}
	found.keepOldestUnread()
	slices.Sort(found.subfolders)
	return found, ctx.Err()
}

// isIgnored reports a name that a file has while it is being written, as by imposm (~) or rsync (a dot), or that holds no lists.
func isIgnored(name string) bool {
	return strings.HasPrefix(name, ".") || strings.HasSuffix(name, "~") || name == "lost+found" ||
		slices.Contains([]string{".tmp", ".part"}, filepath.Ext(name))
}

// add sorts one entry of the folder into the listing. known has the tracked files by inode, so that a renamed file is not read again.
func (l *listing) add(path string, known map[uint64][]*file) error {
	found, mode, err := statEntry(path)
	same := known[found.Inode]
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ELOOP):
	case err != nil:
		return err
	case mode.IsDir():
		if len(l.subfolders) < maxFolders {
			l.subfolders = append(l.subfolders, filepath.Base(path))
		}
	case !mode.IsRegular(): // reading a pipe or a device would wait, or take what is another's
	case len(same) > 0:
		same[0].path = path
		l.tracked = append(l.tracked, same[0])
		known[found.Inode] = same[1:]
	case found.Changed <= l.summary.Until:
		l.summary.add(found)
	default:
		l.unread = append(l.unread, &file{path: path, progress: progress{stamp: found}})
		if len(l.unread)%(2*maxNewFiles) == 0 {
			l.keepOldestUnread()
		}
	}
	return nil
}

// keepOldestUnread leaves all but the oldest maxNewFiles for a later poll. Files of the same age stay together,
// since a summary could not tell them apart.
func (l *listing) keepOldestUnread() {
	slices.SortFunc(l.unread, func(a, b *file) int { return cmp.Or(cmp.Compare(a.Changed, b.Changed), cmp.Compare(a.path, b.path)) })
	for end := maxNewFiles; end < len(l.unread); end++ {
		if l.unread[end].Changed != l.unread[end-1].Changed {
			l.unread, l.incomplete = l.unread[:end], true
			return
		}
	}
}

package directory

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/cespare/xxhash/v2"

	"foretile/tile"
	"foretile/tile/area"
)

const (
	maxDepth   = 16
	maxFolders = 10_000
	// maxBatch is how many lines of a backlog make one purge.
	maxBatch = 250_000
	// sweepPerPoll is how many files a poll looks at, on average, in folders that show no sign of change.
	sweepPerPoll = 200
	// settleTime covers the coarsest file times. For so long after a change, another may leave the times as they are.
	settleTime = 2 * time.Second
)

// A target takes what is read from a tree.
type target interface {
	Purge(ctx context.Context, tiles area.TileList)
	SetPosition(position []byte)
	Skip(cause error, attributes ...any)
}

// A tree is the watched directory, and how much of it has been read.
type tree struct {
	root    string
	target  target
	folders map[uint64]*folder // by a hash of the path below root
	tracked int                // the files that the folders have, all told

	batch   area.TileList // read, but not yet purged
	unsaved bool          // the position has changed

	// A file that is rewritten in place does not change its folder's stamp. So a slow sweep lists every folder once in each round.
	// sweepCredit is how many more entries this poll may list for it. After a large folder it is negative, and later polls list none.
	sweepRound, sweepCredit int

	// These are for the present poll.
	now     time.Time
	visited map[fileID]bool
	problem error
}

func newTree(root string, to target) *tree {
	return &tree{root: root, target: to, folders: map[uint64]*folder{}, visited: map[fileID]bool{}}
}

// poll purges what has been listed since the last poll. Its error is the first thing that it could not read, and will try again.
func (t *tree) poll(ctx context.Context, now time.Time) error {
	t.now, t.problem = now, nil
	t.sweepCredit = min(t.sweepCredit, 0) + sweepPerPoll
	clear(t.visited)
	err := t.visit(ctx, ".", 0)
	if err == nil && t.problem == nil {
		t.forgetUnvisited()
	}
	if t.sweepCredit > 0 {
		t.sweepRound++
	}
	t.flush(ctx)
	if err != nil {
		return err
	}
	return t.problem
}

// visit reads a folder and those below it. Its error ends the poll.
func (t *tree) visit(ctx context.Context, below string, depth int) error {
	path := filepath.Join(t.root, below)
	info, err := os.Stat(path)
	switch {
	case depth == 0 && errors.Is(err, fs.ErrNotExist):
		return errors.New("the directory does not exist; it will be read once it does")
	case depth == 0 && err == nil && !info.IsDir():
		return errors.New("it is not a directory; name the directory that holds the expiry list")
	case err != nil:
		t.note(err)
		return nil
	case !info.IsDir() || t.visited[idOf(path, info)]: // a link may lead back to where we have been
		return nil
	case depth > maxDepth || len(t.visited) == maxFolders:
		t.note(fmt.Errorf("%q is not read, since the limit is %d folders, %d deep; delete old ones", path, maxFolders, maxDepth))
		return nil
	}
	t.visited[idOf(path, info)] = true
	f := t.folderAt(below, stampOf(path, info))
	f.path, f.visitedAt = path, t.now
	if err := t.readFolder(ctx, f); err != nil {
		return err
	}
	for _, name := range f.subfolders {
		if err := t.visit(ctx, filepath.Join(below, name), depth+1); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// folderAt returns what is known of a folder, which is nothing if another has taken its place.
func (t *tree) folderAt(below string, found stamp) *folder {
	key := xxhash.Sum64String(filepath.ToSlash(below))
	if f := t.folders[key]; f != nil && f.stamp.Inode != found.Inode {
		t.forget(key)
	}
	if t.folders[key] == nil {
		if len(t.folders) >= 2*maxFolders { // a lasting problem has kept those that are gone
			t.forgetUnvisited()
		}
		t.folders[key] = &folder{}
	}
	f := t.folders[key]
	if f.stamp != found {
		f.stamp, f.changedAt, f.settled = found, t.now, false
	}
	return f
}

func (t *tree) forgetUnvisited() {
	for key, f := range t.folders {
		if !f.visitedAt.Equal(t.now) {
			t.forget(key)
		}
	}
}

func (t *tree) forget(key uint64) {
	t.tracked -= len(t.folders[key].files)
	delete(t.folders, key)
	t.unsaved = true
}

// note keeps a poll's first problem. A file or folder that has been deleted is no problem.
func (t *tree) note(err error) {
	switch {
	case t.problem != nil || errors.Is(err, fs.ErrNotExist):
	case errors.Is(err, fs.ErrPermission):
		t.problem = fmt.Errorf("%w; let the proxy's user read it", err)
	default:
		t.problem = err
	}
}

// add puts a tile in the batch. Call it before the tile's line is marked as read, since it may store the position.
func (t *tree) add(ctx context.Context, c tile.Coord) {
	if len(t.batch) == maxBatch {
		t.flush(ctx)
	}
	t.batch = append(t.batch, c)
	t.unsaved = true
}

// flush purges all that has been read, and only then stores the position.
func (t *tree) flush(ctx context.Context) {
	if len(t.batch) > 0 {
		t.target.Purge(ctx, t.batch)
	}
	if t.unsaved {
		t.target.SetPosition(t.position())
	}
	t.batch, t.unsaved = nil, false
}

//go:build !linux

package directory

import (
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cespare/xxhash/v2"
)

// Here a file is known by its path and its time of modification. One that is renamed is read
// again, and so is the whole folder when a file arrives with an old time.

const openFlags = os.O_RDONLY

func idOf(path string, _ fs.FileInfo) fileID {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved
	}
	return fileID{inode: xxhash.Sum64String(path)}
}

func changeTime(info fs.FileInfo) int64 { return info.ModTime().UnixNano() }

func birthTime(*os.File) int64 { return 0 }

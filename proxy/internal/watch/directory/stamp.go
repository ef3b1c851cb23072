package directory

import (
	"encoding/binary"
	"io/fs"
	"os"

	"github.com/cespare/xxhash/v2"
)

// fileID tells apart the files and folders that exist at one time. Its device may change with a reboot.
type fileID struct{ device, inode uint64 }

// A stamp changes whenever a file or a folder does. Its times are in Unix nanoseconds.
type stamp struct {
	Inode                   uint64
	Size, Modified, Changed int64
}

func stampOf(path string, info fs.FileInfo) stamp {
	return stamp{Inode: idOf(path, info).inode, Size: info.Size(), Modified: info.ModTime().UnixNano(), Changed: changeTime(info)}
}

// statEntry follows a link. A new link to an old file counts as a change to the file.
func statEntry(path string) (stamp, fs.FileMode, error) {
	entry, err := os.Lstat(path)
	info := entry
	if err == nil && entry.Mode()&fs.ModeSymlink != 0 {
		info, err = os.Stat(path)
	}
	if err != nil {
		return stamp{}, 0, err
	}
	found := stampOf(path, info)
	found.Changed = max(found.Changed, changeTime(entry))
	return found, info.Mode(), nil
}

func (s stamp) hash() uint64 {
	encoded := make([]byte, 0, 32)
	for _, field := range [...]uint64{s.Inode, uint64(s.Size), uint64(s.Modified), uint64(s.Changed)} {
		encoded = binary.BigEndian.AppendUint64(encoded, field)
	}
	return xxhash.Sum64(encoded)
}

package directory

import (
	"io/fs"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// openFlags never wait, even if a pipe has just taken a file's name.
const openFlags = os.O_RDONLY | syscall.O_NONBLOCK

func idOf(_ string, info fs.FileInfo) fileID {
	raw, _ := info.Sys().(*syscall.Stat_t)
	return fileID{device: uint64(raw.Dev), inode: raw.Ino} //nolint:unconvert // it is narrower on some processors
}

func changeTime(info fs.FileInfo) int64 {
	raw, _ := info.Sys().(*syscall.Stat_t)
	return raw.Ctim.Nano()
}

// birthTime tells a file from an earlier one with the same inode. It is 0 if the file system does not say.
func birthTime(file *os.File) int64 {
	var raw unix.Statx_t
	if unix.Statx(int(file.Fd()), "", unix.AT_EMPTY_PATH, unix.STATX_BTIME, &raw) != nil || raw.Mask&unix.STATX_BTIME == 0 {
		return 0
	}
	return time.Unix(raw.Btime.Sec, int64(raw.Btime.Nsec)).UnixNano()
}

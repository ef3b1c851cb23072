package splicetest

import (
	"os"

	"golang.org/x/sys/unix"
)

func readsWithoutWaiting(file *os.File) bool {
	_, err := unix.Preadv2(int(file.Fd()), [][]byte{{0}}, 0, unix.RWF_NOWAIT)
	return err == nil
}

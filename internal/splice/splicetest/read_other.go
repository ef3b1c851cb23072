//go:build !linux

package splicetest

import "os"

func readsWithoutWaiting(*os.File) bool { return false }

//go:build !linux

package disk

func readCached(*segment, []byte, int64) (n int, supported bool) { return 0, false }

func stampOf(*segment) fileStamp { return fileStamp{} }

// Package splicetest gives tests a pool of pipes, and skips them on a system that cannot splice.
package splicetest

import (
	"os"
	"syscall"
	"testing"

	"foretile/internal/splice"
)

// Pool returns a pool that takes bodies from memory, and from files in the test's temporary directory.
func Pool(t testing.TB) *splice.Pool {
	t.Helper()
	pool, body := splice.NewPool(), make([]byte, splice.MaxBody)
	if !pool.TakesFile(len(body)) {
		t.Skip("this system cannot splice")
	}
	t.Cleanup(pool.Close)
	file, raw := File(t, body)
	pipe := pool.FromFile(raw, 0, body)
	if pipe.Release(); pipe == nil {
		t.Skip("this kernel or file system does not say which pages it has cached")
	}
	if !readsWithoutWaiting(file) {
		t.Skip("this file system has no reads that never wait, so the disk tier does not splice from it")
	}
	return pool
}

// File returns a new file that has the given content.
func File(t testing.TB, content []byte) (*os.File, syscall.RawConn) {
	t.Helper()
	file, err := os.CreateTemp(t.TempDir(), "")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { file.Close() })
	if _, err := file.Write(content); err != nil {
		t.Fatal(err)
	}
	raw, _ := file.SyscallConn() // fails only for a nil file
	return file, raw
}

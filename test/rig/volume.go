package rig

import (
	"bufio"
	"fmt"
	"io"
	"os/exec"
	"testing"
)

// Volume is a small file system that a test can fill or make read-only. It is a tmpfs in
// a mount namespace of its own, so it needs no privilege and ends with the test.
type Volume struct {
	// Dir reaches the volume from outside its namespace.
	Dir string

	t          testing.TB
	mountPoint string
	shell      io.Writer
	replies    *bufio.Scanner
}

// MountVolume returns an empty volume. It skips the test where namespaces are not allowed.
func MountVolume(t testing.TB, size int) *Volume {
	t.Helper()
	v := &Volume{t: t, mountPoint: t.TempDir()}
	cmd := exec.Command("unshare", "--map-root-user", "--mount", "sh", "-s", v.mountPoint)
	if cmd.Err != nil {
		t.Skip("needs Linux user namespaces")
	}
	shell, _ := cmd.StdinPipe() // these fail only after Start
	replies, _ := cmd.StdoutPipe()
	v.shell, v.replies = shell, bufio.NewScanner(replies)
	holder := startProcess(t, cmd)
	t.Cleanup(func() { _ = shell.Close(); <-holder.ended })
	if !v.mount(fmt.Sprint("size=", size)) {
		t.Skip("needs Linux user namespaces")
	}
	v.Dir = fmt.Sprintf("/proc/%d/root%s", cmd.Process.Pid, v.mountPoint)
	return v
}

// Remount changes mount options, such as ro, rw or size=8m.
func (v *Volume) Remount(options string) {
	v.t.Helper()
	if !v.mount("remount," + options) {
		v.t.Fatalf("cannot remount with %s", options)
	}
}

func (v *Volume) mount(options string) bool {
	fmt.Fprintf(v.shell, "mount -t tmpfs -o %s tmpfs \"$1\"; echo $?\n", options)
	return v.replies.Scan() && v.replies.Text() == "0"
}

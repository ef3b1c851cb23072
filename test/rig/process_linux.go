package rig

import (
	"cmp"
	"os/exec"
	"syscall"
)

// dieWithParent covers a test that times out, which runs no cleanup. A command may choose its own signal.
func dieWithParent(cmd *exec.Cmd) {
	cmd.SysProcAttr = cmp.Or(cmd.SysProcAttr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL})
}

//go:build unix

package rig

import (
	"os"
	"syscall"
)

func suspendRedis(process *os.Process, suspended bool) error {
	if suspended {
		return process.Signal(syscall.SIGSTOP)
	}
	return process.Signal(syscall.SIGCONT)
}

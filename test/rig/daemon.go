package rig

import (
	"os"
	"os/exec"
	"syscall"
	"testing"
)

// Daemon is any program that runs beside a test. It is killed when the test ends, and its
// output is shown if the test failed.
type Daemon struct {
	process *child
	output  Transcript
}

// StartDaemon starts a command, and does not wait for it to be ready.
func StartDaemon(t testing.TB, cmd *exec.Cmd) *Daemon {
	t.Helper()
	d := &Daemon{}
	cmd.Stdout, cmd.Stderr = &d.output, &d.output
	d.process = startChild(t, cmd)
	t.Cleanup(func() {
		d.process.end(syscall.SIGKILL)
		if t.Failed() {
			t.Logf("output of %s:\n%s", cmd.Path, d.Output())
		}
	})
	return d
}

// End sends a signal and returns the exit code.
func (d *Daemon) End(signal os.Signal) int { return d.process.end(signal) }

// Output returns what the program has written to stdout and stderr.
func (d *Daemon) Output() string { return d.output.String() }

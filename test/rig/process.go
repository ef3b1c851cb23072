package rig

import (
	"bytes"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Patience is how long the rigs wait for anything. It is generous because CI machines stall.
const Patience = 90 * time.Second

// Eventually polls until done reports true, and fails the test if it never does.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Transcript collects a program's output or a log, and can be read while it is written.
type Transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *Transcript) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *Transcript) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// child is a running program that does not outlive its test.
type child struct {
	cmd   *exec.Cmd
	ended chan struct{}
}

func startChild(t testing.TB, cmd *exec.Cmd) *child {
	t.Helper()
	dieWithParent(cmd)
	cmd.WaitDelay = time.Second
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	c := &child{cmd: cmd, ended: make(chan struct{})}
	go func() {
		_ = cmd.Wait() // the outcome is in ProcessState
		close(c.ended)
	}()
	return c
}

func (c *child) exited() bool {
	select {
	case <-c.ended:
		return true
	default:
		return false
	}
}

// end sends a signal and returns the exit code, which is -1 if the program had to be killed.
func (c *child) end(signal os.Signal) int {
	if c.cmd.Process.Signal(signal) != nil {
		_ = c.cmd.Process.Signal(syscall.SIGKILL) // Windows has no other signal
	}
	select {
	case <-c.ended:
	case <-time.After(Patience):
		_ = c.cmd.Process.Kill()
		<-c.ended
	}
	return c.cmd.ProcessState.ExitCode()
}

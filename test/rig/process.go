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

// Process is a program that runs beside a test.
type Process struct {
	t      testing.TB
	cmd    *exec.Cmd
	output Transcript
	ended  chan struct{}
}

// StartDaemon starts a command, and does not wait for it to be ready. It is killed when
// the test ends, and its output is shown if the test failed.
func StartDaemon(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := startProcess(t, cmd)
	t.Cleanup(func() {
		p.End(syscall.SIGKILL)
		if t.Failed() {
			t.Logf("output of %s:\n%s", cmd, p.Output())
		}
	})
	return p
}

// startProcess leaves it to the caller to end the program.
func startProcess(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, cmd: cmd, ended: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout, cmd.Stderr = &p.output, &p.output
	}
	dieWithParent(cmd)
	cmd.WaitDelay = time.Second
	check(t, cmd.Start())
	go func() {
		_ = cmd.Wait() // the outcome is in ProcessState
		close(p.ended)
	}()
	return p
}

// Await polls until ready reports true, and fails the test if the program ends first.
func (p *Process) Await(name string, ready func() bool) {
	p.t.Helper()
	Eventually(p.t, name+" to be ready", func() bool {
		select {
		case <-p.ended:
			p.t.Fatalf("%s exited before it was ready\n%s", name, p.Output())
		default:
		}
		return ready()
	})
}

// Output returns what the program has written, unless its command had a Stdout of its own.
func (p *Process) Output() string { return p.output.String() }

// End sends a signal and returns the exit code, which is -1 if the program had to be killed.
func (p *Process) End(signal os.Signal) int {
	if p.cmd.Process.Signal(signal) != nil {
		_ = p.cmd.Process.Signal(syscall.SIGKILL) // Windows has no other signal
	}
	select {
	case <-p.ended:
	case <-time.After(Patience):
		_ = p.cmd.Process.Kill()
		<-p.ended
	}
	return p.cmd.ProcessState.ExitCode()
}

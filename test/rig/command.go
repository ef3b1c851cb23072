package rig

import (
	"fmt"
	"log"
	"os"
	"os/signal"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
)

// Main runs the body of a benchmark command as if it were a test, so that it can use the
// rigs, and then exits: with 1 if it failed or lacked a part. Fatal may be called from any goroutine.
func Main(body func(t testing.TB)) {
	log.SetFlags(log.Ltime)
	c := &command{}
	interrupts := make(chan os.Signal, 1)
	signal.Notify(interrupts, os.Interrupt, syscall.SIGTERM)
	go func() { c.Fatal(<-interrupts) }()
	body(c)
	c.exiting.Lock()
	c.cleanUpAndExit()
}

// command has the methods of testing.TB that the rigs use.
type command struct {
	testing.TB
	failed  atomic.Bool
	exiting sync.Mutex

	mu       sync.Mutex
	cleanups []func()
}

func (c *command) Helper()                          {}
func (c *command) Failed() bool                     { return c.failed.Load() }
func (c *command) Logf(format string, args ...any)  { log.Printf(format, args...) }
func (c *command) Error(args ...any)                { c.Errorf("%s", fmt.Sprint(args...)) }
func (c *command) Fatal(args ...any)                { c.Fatalf("%s", fmt.Sprint(args...)) }
func (c *command) Skip(args ...any)                 { c.Fatal(args...) }
func (c *command) Skipf(format string, args ...any) { c.Fatalf(format, args...) }

func (c *command) Errorf(format string, args ...any) {
	c.failed.Store(true)
	log.Printf("FAIL: "+format, args...)
}

// Fatalf reports only the first failure, since the cleanups make other goroutines fail too.
func (c *command) Fatalf(format string, args ...any) {
	c.exiting.Lock()
	c.Errorf(format, args...)
	c.cleanUpAndExit()
}

func (c *command) Cleanup(cleanup func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.cleanups = append(c.cleanups, cleanup)
}

func (c *command) TempDir() string {
	dir, err := os.MkdirTemp("", "foretile-bench-")
	check(c, err)
	c.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

func (c *command) cleanUpAndExit() {
	c.mu.Lock() // for good: nothing more may start
	for _, cleanup := range slices.Backward(c.cleanups) {
		cleanup()
	}
	RemoveBinary()
	if c.Failed() {
		os.Exit(1)
	}
	os.Exit(0)
}

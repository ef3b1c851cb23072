//go:build linux

// Compare measures foretile beside nginx, Varnish and MapProxy, with each server on one
// core and the load on another. docs/benchmarks.md describes the method.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"
)

const serverCore, loadCore = "0", "1"

// bench is one run of the program.
type bench struct {
	ctx     context.Context
	dir     string
	binary  string // foretile
	origin  string // host:port
	rounds  int
	length  time.Duration
	servers []string // names to keep; all if empty
}

var scenarios = []struct {
	name string
	run  func(*bench)
}{
	{"hits", (*bench).hits}, {"misses", (*bench).misses}, {"disk", (*bench).disk}, {"tls", (*bench).tls}, {"million", (*bench).million},
	{"release", (*bench).release},
}

func main() {
	log.SetFlags(0)
	b := &bench{}
	only := flag.String("only", "hits,misses,disk,tls,million", "the scenarios to run; release compares with the last release")
	servers := flag.String("servers", "", "measure only the servers whose names start with one of these, such as foretile,floor")
	floor := flag.String("floor", "", "be the floor server on this address")
	flag.IntVar(&b.rounds, "rounds", 5, "measurements of each server, taken in turn; the median is reported")
	flag.DurationVar(&b.length, "length", 2*time.Second, "of one measurement, in whole seconds")
	flag.StringVar(&b.binary, "binary", "", "the foretile to measure; by default it is built")
	flag.Parse()
	if *floor != "" {
		serveFloor(*floor)
	}
	if *servers != "" {
		b.servers = strings.Split(*servers, ",")
	}
	if err := b.run(strings.Split(*only, ",")); err != nil {
		log.Fatal("compare: ", err)
	}
}

// failure is what check panics with. It unwinds through the deferred calls that stop the servers.
type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func (b *bench) run(only []string) (err error) {
	defer func() {
		switch fault := recover().(type) {
		case nil:
		case failure:
			err = fault.error
		default:
			panic(fault)
		}
	}()
	if runtime.NumCPU() < 2 {
		return fmt.Errorf("this needs two cores, and there is %d", runtime.NumCPU())
	}
	var stop context.CancelFunc
	b.ctx, stop = signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	check(os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin"))
	b.dir = must(os.MkdirTemp("", "foretile-compare-"))
	defer os.RemoveAll(b.dir)
	if b.binary == "" {
		b.binary = b.dir + "/foretile"
		b.output("go", "build", "-o", b.binary, "foretile/cmd/foretile")
	}
	b.output("taskset", "--all-tasks", "--cpu-list", "--pid", loadCore, fmt.Sprint(os.Getpid()))
	runtime.GOMAXPROCS(1)
	b.origin = startOrigin()
	for _, scenario := range scenarios {
		if slices.Contains(only, scenario.name) {
			scenario.run(b)
		}
	}
	return nil
}

// output runs a program to its end.
func (b *bench) output(name string, args ...string) string {
	text, err := exec.CommandContext(b.ctx, name, args...).CombinedOutput()
	if err != nil {
		check(fmt.Errorf("%s: %w\n%s", name, err, text))
	}
	return string(text)
}

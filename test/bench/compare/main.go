//go:build linux

// Compare measures foretile beside nginx, Varnish and MapProxy, with each server on one
// core and the load on another. docs/benchmarks.md describes the method.
package main

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"foretile/test/rig"
)

const serverCore, loadCore = "0", "1"

// bench is one run of the program.
type bench struct {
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
	{"release", (*bench).release}, {"origins", (*bench).origins},
}

func main() {
	b := &bench{}
	only := flag.String("only", "hits,misses,disk,tls,million", "the scenarios to run; release compares with the last release, and origins one origin with many")
	servers := flag.String("servers", "", "measure only the servers whose names start with one of these, such as foretile,floor")
	floor := flag.String("floor", "", "be the floor server on this address")
	flag.IntVar(&b.rounds, "rounds", 5, "measurements of each server, taken in turn; the median is reported")
	flag.DurationVar(&b.length, "length", 2*time.Second, "of one measurement, in whole seconds")
	flag.StringVar(&b.binary, "binary", "", "the foretile to measure; by default it is built")
	flag.Parse()
	if *servers != "" {
		b.servers = strings.Split(*servers, ",")
	}
	rig.Main(func(command testing.TB) {
		t = command
		if *floor != "" {
			serveFloor(*floor)
		}
		b.run(strings.Split(*only, ","))
	})
}

// t is the run, as rig.Main gives it. Its Fatal stops the servers and exits.
var t testing.TB

func check(err error) {
	if err != nil {
		t.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func (b *bench) run(only []string) {
	if runtime.NumCPU() < 2 {
		t.Fatalf("this needs two cores, and there is %d", runtime.NumCPU())
	}
	check(os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin"))
	if b.binary == "" {
		b.binary = rig.Binary(t)
	}
	output("taskset", "--all-tasks", "--cpu-list", "--pid", loadCore, fmt.Sprint(os.Getpid()))
	runtime.GOMAXPROCS(1)
	b.origin = startOrigin()
	for _, scenario := range scenarios {
		if slices.Contains(only, scenario.name) {
			scenario.run(b)
		}
	}
}

// output runs a program to its end.
func output(name string, args ...string) string {
	text, err := exec.Command(name, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", name, err, text)
	}
	return string(text)
}

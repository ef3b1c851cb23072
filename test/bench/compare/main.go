//go:build linux

// Compare measures foretile beside nginx, h2o, Varnish and MapProxy, with each server on one
// core and the load on another. docs/evaluation/benchmarks.md describes the method.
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
	sizes   []size
	latency bool
	servers []string // names to keep; all if empty
}

type scenario struct {
	name string
	run  func(*bench)
}

var scenarios = []scenario{
	{"http2", hitsOver(http2OverTLS)}, {"tls", hitsOver(http1OverTLS)}, {"h2c", hitsOver(cleartextHTTP2)},
	{"http2-misses", missesOver(http2OverTLS)}, {"tls-misses", missesOver(http1OverTLS)},
	{"hits", (*bench).hits}, {"misses", (*bench).misses}, {"disk", (*bench).disk}, {"million", (*bench).million},
	{"release", (*bench).release}, {"origins", (*bench).origins},
}

func main() {
	b := &bench{}
	only := flag.String("only", "http2,tls,h2c,http2-misses,tls-misses,hits,misses,disk,million",
		"the scenarios to run; release compares with the last release, and origins one origin with many")
	servers := flag.String("servers", "", "measure only the servers whose names start with one of these, such as foretile,floor")
	kibs := flag.String("sizes", "1,20,100", "the sizes of tile to measure, in KiB")
	flag.BoolVar(&b.latency, "latency", true, "also measure p99 at a fixed rate")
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
		if b.rounds < 1 || b.length < time.Second {
			t.Fatal("-rounds must be at least 1, and -length at least 1s")
		}
		b.sizes = choose("-sizes", *kibs, sizes, func(s size) string { return s.kib })
		b.run(choose("-only", *only, scenarios, func(s scenario) string { return s.name }))
	})
}

// choose returns the items that a flag lists by name.
func choose[T any](flagName, list string, items []T, nameOf func(T) string) (chosen []T) {
	var names []string
	for _, item := range items {
		names = append(names, nameOf(item))
	}
	for name := range strings.SplitSeq(list, ",") {
		i := slices.Index(names, name)
		if i < 0 {
			t.Fatalf("%s has no %q; choose from %s", flagName, name, strings.Join(names, ","))
		}
		chosen = append(chosen, items[i])
	}
	return chosen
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

func (b *bench) run(chosen []scenario) {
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
	for _, scenario := range chosen {
		scenario.run(b)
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

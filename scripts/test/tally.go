package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// event is a line of go test -json.
type event struct {
	Action, Package, Test, Output string
	Elapsed                       float64
}

// tally counts results. It prints a test's output only if the test fails.
type tally struct {
	out     io.Writer
	strict  bool // a skip fails, unless its reason is excused
	passed  int
	failed  []string
	skipped map[string][]string // test names by reason
	// running holds the output of unfinished tests, by package and test. A package's own is under "".
	running map[string]map[string][]string
}

// excused matches the reasons for a skip that no Debian package would remove.
var excused = regexp.MustCompile(`^needs (the public test data|the git history|a current GDAL)`)

var logPrefix = regexp.MustCompile(`^\s+\S+\.go:\d+: `)

func newTally(out io.Writer, strict bool) *tally {
	return &tally{out: out, strict: strict, skipped: map[string][]string{}, running: map[string]map[string][]string{}}
}

func (t *tally) read(events io.Reader) error {
	lines := bufio.NewScanner(events)
	lines.Buffer(nil, 1<<20)
	for lines.Scan() {
		var e event
		if json.Unmarshal(lines.Bytes(), &e) != nil {
			fmt.Fprintln(t.out, lines.Text())
			continue
		}
		if t.running[e.Package] == nil {
			t.running[e.Package] = map[string][]string{}
		}
		switch e.Action {
		case "build-output":
			fmt.Fprint(t.out, e.Output)
		case "output":
			t.running[e.Package][e.Test] = append(t.running[e.Package][e.Test], e.Output)
		case "pass", "fail", "skip":
			if e.Test == "" {
				t.endPackage(e)
			} else {
				t.endTest(e)
			}
		}
	}
	return lines.Err()
}

func (t *tally) endTest(e event) {
	output, name := t.running[e.Package][e.Test], e.Package+" "+e.Test
	delete(t.running[e.Package], e.Test)
	switch e.Action {
	case "pass":
		t.passed++
	case "fail":
		t.failed = append(t.failed, name)
		fmt.Fprint(t.out, strings.Join(output, ""))
	case "skip":
		reason := "no reason given"
		for _, line := range output {
			if logPrefix.MatchString(line) {
				reason = strings.TrimSpace(logPrefix.ReplaceAllString(line, ""))
			}
		}
		if t.strict && !excused.MatchString(reason) {
			t.failed = append(t.failed, name+" (skipped: "+reason+")")
		} else {
			t.skipped[reason] = append(t.skipped[reason], name)
		}
	}
}

func (t *tally) endPackage(e event) {
	switch e.Action {
	case "pass":
		fmt.Fprintf(t.out, "ok    %s %.1fs\n", e.Package, e.Elapsed)
	case "fail":
		// After a timeout or a crash, the cause is in the output of tests that never ended.
		for _, test := range slices.Sorted(maps.Keys(t.running[e.Package])) {
			fmt.Fprint(t.out, strings.Join(t.running[e.Package][test], ""))
		}
		if !slices.ContainsFunc(t.failed, func(name string) bool { return strings.HasPrefix(name, e.Package+" ") }) {
			t.failed = append(t.failed, e.Package)
		}
	}
	delete(t.running, e.Package)
}

func (t *tally) summarize() {
	skipped := 0
	for _, reason := range slices.Sorted(maps.Keys(t.skipped)) {
		skipped += len(t.skipped[reason])
		t.list("Skipped, "+reason, t.skipped[reason])
	}
	t.list("Failed", t.failed)
	fmt.Fprintf(t.out, "\n%d passed, %d failed, %d skipped\n", t.passed, len(t.failed), skipped)
}

func (t *tally) list(heading string, names []string) {
	if len(names) > 0 {
		slices.Sort(names)
		fmt.Fprintf(t.out, "\n%s:\n  %s\n", heading, strings.Join(names, "\n  "))
	}
}

// Command test runs the project's tests, and ends by saying which were skipped and why.
//
//	go run ./scripts/test [go test flags and packages]
//
// With FORETILE_REQUIRE_TOOLS set, a skip is a failure, except for want of public test data,
// git history or a current GDAL.
package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "test:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	isPackage := func(arg string) bool { return strings.HasPrefix(arg, "./") || strings.HasPrefix(arg, "foretile/") }
	if !slices.ContainsFunc(args, isPackage) {
		args = append(args, "foretile/...")
	}
	// The end-to-end tests mostly wait for other programs, so even two processors can run three at once.
	parallel := fmt.Sprint("-parallel=", max(runtime.GOMAXPROCS(0), 3))
	// A cached result would not notice that Redis or Chromium has been installed since.
	command := exec.Command("go", append([]string{"test", "-json", "-count=1", "-timeout=30m", parallel}, args...)...)
	command.Stderr = os.Stderr
	events, err := command.StdoutPipe()
	if err != nil {
		return err
	}
	if err := command.Start(); err != nil {
		return err
	}
	results := newTally(os.Stdout, os.Getenv("FORETILE_REQUIRE_TOOLS") != "")
	if err := results.read(events); err != nil {
		return err
	}
	err = command.Wait()
	results.summarize()
	if err == nil && len(results.failed) > 0 {
		return errors.New("FORETILE_REQUIRE_TOOLS forbids skipping")
	}
	return err
}

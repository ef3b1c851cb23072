package rig

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
)

// buildDir holds what Binary and Release build.
var buildDir = sync.OnceValues(func() (string, error) { return os.MkdirTemp("", "foretile-bin-") })

// Binary returns the path of foretile, built once from the source, and with the race
// detector if the caller was. Call RemoveBinary from TestMain.
func Binary(t testing.TB) string {
	t.Helper()
	return Current(t).Path
}

// RemoveBinary deletes what Binary and Release built.
func RemoveBinary() {
	if dir, err := buildDir(); err == nil {
		_ = os.RemoveAll(dir)
	}
}

// Race reports whether this program was built with the race detector.
func Race() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

var buildCurrent = sync.OnceValues(func() (Build, error) {
	// go test reuses a result until a file that the test itself looked at changes.
	for _, dir := range []string{"cmd", "proxy", "cache", "upstream", "config", "tile", "internal"} {
		_ = filepath.WalkDir(filepath.Join(Root(), dir), func(path string, _ fs.DirEntry, _ error) error {
			_, err := os.Stat(path)
			return err
		})
	}
	dir, err := buildDir()
	if err != nil {
		return Build{}, err
	}
	return compile(Root(), dir, Race())
})

func compile(source, into string, race bool) (Build, error) {
	cmd := exec.Command("go", "build", fmt.Sprint("-race=", race), "-buildvcs=false", "-o", into, "./cmd/foretile")
	cmd.Dir = source
	if output, err := cmd.CombinedOutput(); err != nil {
		return Build{}, fmt.Errorf("building foretile in %s: %w\n%s", source, err, output)
	}
	path, err := exec.LookPath(filepath.Join(into, "foretile"))
	return Build{path, source}, err
}

// Build is a foretile binary and the tree that it was built from.
type Build struct{ Path, Source string }

// Current is the build that Run, StartProxy and Serve use.
func Current(t testing.TB) Build {
	t.Helper()
	build, err := buildCurrent()
	check(t, err)
	return build
}

// Result is the outcome of a foretile command.
type Result struct {
	Stdout, Stderr string
	Code           int
}

// Run runs a foretile command to its end. As in a shell, NAME=value arguments before
// the verb set its environment.
func Run(t testing.TB, args ...string) Result {
	t.Helper()
	return Current(t).Run(t, args...)
}

// Run is the function Run with this build.
func (b Build) Run(t testing.TB, args ...string) Result {
	t.Helper()
	var stdout, stderr strings.Builder
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	cmd := b.command(ctx, args)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	<-startProcess(t, cmd).ended
	return Result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

func (b Build) command(ctx context.Context, args []string) *exec.Cmd {
	env := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "FORETILE_") })
	env = append(env, "GORACE=atexit_sleep_ms=0")
	for len(args) > 0 && strings.Contains(args[0], "=") && !strings.HasPrefix(args[0], "-") {
		env, args = append(env, args[0]), args[1:]
	}
	cmd := exec.CommandContext(ctx, b.Path, args...)
	cmd.Env = env
	return cmd
}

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

var built struct {
	once      sync.Once
	dir, path string
	err       error
}

// Binary returns the path of foretile, built once from the source, and with the race
// detector if the caller was. Call RemoveBinary from TestMain.
func Binary(t testing.TB) string {
	t.Helper()
	built.once.Do(func() { built.err = buildBinary() })
	if built.err != nil {
		t.Fatal(built.err)
	}
	return built.path
}

// RemoveBinary deletes what Binary built.
func RemoveBinary() {
	if built.dir != "" {
		_ = os.RemoveAll(built.dir)
	}
}

// Race reports whether this program was built with the race detector.
func Race() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

func buildBinary() (err error) {
	// go test reuses a result until a file that the test itself looked at changes.
	for _, dir := range []string{"cmd", "proxy", "cache", "upstream", "config", "tile", "internal"} {
		_ = filepath.WalkDir(filepath.Join(Root(), dir), func(path string, _ fs.DirEntry, _ error) error {
			_, err := os.Stat(path)
			return err
		})
	}
	if built.dir, err = os.MkdirTemp("", "foretile-bin-"); err != nil {
		return err
	}
	cmd := exec.Command("go", "build", fmt.Sprint("-race=", Race()), "-buildvcs=false", "-o", built.dir, "./cmd/foretile")
	cmd.Dir = Root()
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building foretile: %w\n%s", err, output)
	}
	built.path, err = exec.LookPath(filepath.Join(built.dir, "foretile"))
	return err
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
	var stdout, stderr strings.Builder
	Binary(t)
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	cmd := foretileCommand(ctx, t, args)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	<-startChild(t, cmd).ended
	return Result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

func foretileCommand(ctx context.Context, t testing.TB, args []string) *exec.Cmd {
	t.Helper()
	env := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "FORETILE_") })
	env = append(env, "GORACE=atexit_sleep_ms=0")
	for len(args) > 0 && strings.Contains(args[0], "=") && !strings.HasPrefix(args[0], "-") {
		env, args = append(env, args[0]), args[1:]
	}
	cmd := exec.CommandContext(ctx, Binary(t), args...)
	cmd.Env = env
	return cmd
}

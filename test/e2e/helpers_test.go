package e2e

import (
	"bytes"
	"fmt"
	"image"
	"os/exec"
	"strings"
	"testing"

	"foretile/internal/stats"
	"foretile/test/rig"
)

// The tests of several features share these helpers. Those of one feature have its name as a prefix.

// outputOf runs a program that must succeed, and returns what it printed.
func outputOf(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, output)
	}
	return string(output)
}

// runAgainst runs a command of foretile against a proxy's admin listener. It must succeed.
func runAgainst(t *testing.T, p *rig.Proxy, args ...string) {
	t.Helper()
	if result := rig.Run(t, append(args, "--admin", p.Admin)...); result.Code != 0 {
		t.Fatalf("%v: %+v", args, result)
	}
}

// purgeLayer runs a purge that must succeed.
func purgeLayer(t *testing.T, p *rig.Proxy, layer string, flags ...string) {
	t.Helper()
	runAgainst(t, p, append([]string{"purge", "--layer", layer}, flags...)...)
}

func decodeImage(t *testing.T, body []byte) image.Image {
	t.Helper()
	picture, _, err := image.Decode(bytes.NewReader(body))
	if err != nil {
		t.Fatalf("%.300q is no image: %v", body, err)
	}
	return picture
}

// awaitDrawing waits until a proxy serves a given version of a tile of rig.Origin.
func awaitDrawing(t *testing.T, p *rig.Proxy, version int, path string) {
	t.Helper()
	rig.Eventually(t, path+" to be drawn again", func() bool { return purgeDrawing(t, p, path) == fmt.Sprint(version) })
}

// awaitWatcher waits for a state of a proxy's first watcher, and returns it.
func awaitWatcher(t *testing.T, p *rig.Proxy, what string, done func(stats.Watcher) bool) (last stats.Watcher) {
	t.Helper()
	rig.Eventually(t, what, func() bool {
		last = p.Stats().Watchers[0]
		return done(last)
	})
	return last
}

func awaitWatcherHealthy(t *testing.T, p *rig.Proxy) stats.Watcher {
	t.Helper()
	return awaitWatcher(t, p, "the watcher to be healthy", func(w stats.Watcher) bool { return w.Healthy })
}

// awaitWatcherCause waits until the watcher is failing, for a cause that contains the given text.
func awaitWatcherCause(t *testing.T, p *rig.Proxy, cause string) {
	t.Helper()
	awaitWatcher(t, p, "the watcher to say "+cause, func(w stats.Watcher) bool { return !w.Healthy && strings.Contains(w.Cause, cause) })
}

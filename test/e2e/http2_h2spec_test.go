package e2e

import (
	"context"
	"fmt"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"sync"
	"testing"

	"foretile/test/rig"
)

// h2specSections are all of h2spec. They run side by side, since a case that fails waits for its timeout.
var h2specSections = []string{"generic", "hpack", "http2/3", "http2/4", "http2/5", "http2/6", "http2/7", "http2/8"}

const (
	h2specCases = 147
	// The timeouts, in seconds, of the first try and of later ones. net/http takes one second to close a connection.
	h2specHurried, h2specPatient = 2, 15
)

// h2specCase matches a case of the JUnit report, which is not always valid XML. One that passed has no content.
var h2specCase = regexp.MustCompile(`<testcase package="([^"]*)" classname="([^"]*)"[^>]*>(</testcase>)?`)

// An h2specTarget is a path at a proxy.
type h2specTarget struct {
	program string
	proxy   *http2Proxy
	path    string
}

type h2specResult struct {
	title  string
	passed bool
}

// run returns the results of a section or a single case, by the cases' IDs. It has none if h2spec could not connect in time.
func (target h2specTarget) run(t *testing.T, section string, timeout int) (results map[string]h2specResult, output []byte) {
	ctx, cancel := context.WithTimeout(t.Context(), 3*rig.Patience)
	defer cancel()
	host, port, _ := net.SplitHostPort(target.proxy.Address())
	reportPath := filepath.Join(t.TempDir(), "report.xml")
	output, _ = exec.CommandContext(ctx, target.program, section, "--strict", "--host", host, "--port", port, "--path", target.path, "--insecure",
		fmt.Sprint("--tls=", target.proxy.overTLS), fmt.Sprint("--timeout=", timeout), "--junit-report", reportPath).CombinedOutput() // it exits 1 if any case fails
	report, _ := os.ReadFile(reportPath)
	results, counts := map[string]h2specResult{}, map[string]int{}
	for _, match := range h2specCase.FindAllStringSubmatch(string(report), -1) {
		counts[match[1]]++
		results[fmt.Sprint(match[1], "/", counts[match[1]])] = h2specResult{match[2], match[3] != ""}
	}
	return results, output
}

func (target h2specTarget) runAll(t *testing.T) map[string]h2specResult {
	all := map[string]h2specResult{}
	var mu sync.Mutex
	var sections sync.WaitGroup
	for _, section := range h2specSections {
		sections.Go(func() {
			results, _ := target.run(t, section, h2specHurried)
			if len(results) == 0 {
				results, _ = target.run(t, section, h2specPatient)
			}
			mu.Lock()
			defer mu.Unlock()
			maps.Copy(all, results)
		})
	}
	sections.Wait()
	failed := slices.DeleteFunc(slices.Sorted(maps.Keys(all)), func(id string) bool { return all[id].passed })
	t.Logf("%v, %s: %d of %d passed, and not %v", target.proxy.http2Mode, target.path, len(all)-len(failed), len(all), failed)
	if len(all) != h2specCases || len(failed) > h2specCases/2 {
		t.Errorf("h2spec should have run %d cases, and most should pass", h2specCases)
	}
	return all
}

// passes runs one case again, with time to spare.
func (target h2specTarget) passes(t *testing.T, id string) (bool, []byte) {
	results, output := target.run(t, id, h2specPatient)
	for _, result := range results {
		return result.passed, output
	}
	return false, output
}

func TestH2specPassesEveryCaseThatNetHTTPPasses(t *testing.T) {
	t.Parallel()
	program, origin := rig.Program(t, "h2spec", "h2spec"), rig.StartOrigin(t)
	var runs sync.WaitGroup
	defer runs.Wait()
	for _, overTLS := range []bool{true, false} {
		config := layerConfig(origin.Template())
		fast, slow := http2Mode{overTLS, true}.serve(t, config), http2Mode{overTLS, false}.serve(t, config)
		for _, path := range []string{"/3/2/1.png", "/streets.json"} {
			fast.dial(t).Get(path)
			slow.dial(t).Get(path)
			runs.Go(func() { h2specCompare(t, h2specTarget{program, fast, path}, h2specTarget{program, slow, path}) })
		}
	}
}

func h2specCompare(t *testing.T, fast, slow h2specTarget) {
	reference := make(chan map[string]h2specResult)
	go func() { reference <- slow.runAll(t) }()
	got := fast.runAll(t)
	for id, want := range <-reference {
		// A stalled machine fails a case, and in some cases an answer races with the client's next frame. So a difference has to last.
		differs, output := want.passed && !got[id].passed, []byte(nil)
		for try := 0; differs && try < 3; try++ {
			var passed bool
			if passed, output = fast.passes(t, id); passed {
				differs = false
			} else {
				differs, _ = slow.passes(t, id)
			}
		}
		if differs {
			t.Errorf("%v, %s: only net/http passes %s (%s):\n%s", fast.proxy.http2Mode, fast.path, id, want.title, output)
		}
	}
	if fast.path == "/3/2/1.png" && fast.proxy.Stats().Requests.FastPath == 0 {
		t.Errorf("%v: the fast path answered no hit", fast.proxy.http2Mode)
	}
}

package e2e

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"foretile/test/rig"
)

// reloadProxy sends SIGHUP and waits for one more log line with the outcome in it.
func reloadProxy(t *testing.T, proxy *rig.Proxy, outcome string) {
	t.Helper()
	before := strings.Count(proxy.Log(), outcome)
	proxy.Signal(syscall.SIGHUP)
	rig.Eventually(t, outcome, func() bool { return strings.Count(proxy.Log(), outcome) > before })
}

func TestReloadKeepsConnectionsAndTiles(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := serveLayer(t, origin.Template())
	conn := sendRaw(t, proxy, "")
	reader := bufio.NewReader(conn)
	expect := func(path, want string) {
		t.Helper()
		fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: tiles\r\n\r\n", path)
		response, err := http.ReadResponse(reader, nil)
		if err != nil {
			t.Fatal(err)
		}
		body, _ := io.ReadAll(response.Body)
		if got := strings.TrimSpace(fmt.Sprint(response.StatusCode, " ", response.Header.Get("X-Cache"), " ", rig.PNGLabel(body))); got != want {
			t.Fatalf("%s gave %q, want %q", path, got, want)
		}
	}
	expect("/streets/1/0/0.png?a", "200 MISS /1/0/0.png 0")
	expect("/rivers/1/0/0.png", "404")

	proxy.SetConfig("cache: {memory: {size: 64MiB}}\n" + layerConfig(origin.Template()) + fmt.Sprintf("  rivers: {url: %q}\n", origin.URL+"/r/{z}/{x}/{y}.png"))
	reloadProxy(t, proxy, "config reloaded")
	expect("/streets/1/0/0.png?a", "200 HIT /1/0/0.png 0")
	expect("/rivers/1/0/0.png", "200 MISS /r/1/0/0.png 0")
	if !strings.Contains(proxy.Log(), `need a restart" keys=cache.memory.size`+"\n") {
		t.Error("the log does not name the one key that needs a restart")
	}

	proxy.SetConfig("layres: {}")
	reloadProxy(t, proxy, "the old config stays")
	expect("/rivers/1/0/0.png", "200 HIT /r/1/0/0.png 0")

	proxy.SetConfig(layerConfig(origin.URL + "/new/{z}/{x}/{y}.png"))
	reloadProxy(t, proxy, "config reloaded")
	expect("/streets/1/0/0.png?a", "200 MISS /new/1/0/0.png 0")
	expect("/rivers/1/0/0.png", "404")

	proxy.SetConfig(layerConfig(origin.URL+"/new/{z}/{x}/{y}.png", "auth: {keys: [open-sesame]}"))
	reloadProxy(t, proxy, "config reloaded")
	expect("/streets/1/0/0.png?a", "401")
}

func TestSIGTERMFinishesRequestsInProgress(t *testing.T) {
	t.Parallel()
	for _, fastPath := range []bool{true, false} {
		origin := rig.StartOrigin(t)
		release := holdOrigin(origin, nil)
		proxy := rig.Serve(t, fmt.Sprintf("fast_path: %t\n%s", fastPath, layerConfig(origin.Template())))
		idle := sendRaw(t, proxy, "GET /nothing HTTP/1.1\r\nHost: tiles\r\n\r\n")
		wait := askAtOnce(t, proxy, 40, func(i int) string { return fmt.Sprintf("/6/%d/0.png", i) })
		rig.Eventually(t, "all to arrive", func() bool { return proxy.Stats().Origins[0].Queued == 8 })
		exit := make(chan int)
		go func() { exit <- proxy.Stop() }()
		if _, err := io.ReadAll(idle); err != nil {
			t.Errorf("the idle connection ended with %v", err)
		}
		if status := rig.Get(t, proxy.Admin+"/readyz").Status; status != 503 {
			t.Errorf("/readyz is %d during the drain", status)
		}
		release()
		for i, answer := range wait() {
			if !bytes.Equal(answer.Body, origin.Body(fmt.Sprintf("/6/%d/0.png", i))) {
				t.Errorf("request %d got %d %.60q", i, answer.Status, answer.Body)
			}
		}
		if code := <-exit; code != 0 {
			t.Errorf("exit code %d", code)
		}
	}
}

func TestAPortInUseIsNamed(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	taken := strings.TrimPrefix(origin.URL, "http://")
	result := rig.Run(t, "serve", origin.Template(), "--listen", taken, "--admin-listen", "127.0.0.1:0")
	if result.Code != 1 || !strings.Contains(result.Stderr, taken) || !strings.Contains(result.Stderr, "--listen") {
		t.Errorf("got %+v", result)
	}
}

func TestWrongUsageExitsTwo(t *testing.T) {
	t.Parallel()
	for _, args := range [][]string{{"srve"}, {"serve"}, {"serve", "--memroy", "1g"}, {"serve", "a", "b"}, {"version", "now"}} {
		if result := rig.Run(t, args...); result.Code != 2 || result.Stdout != "" || !strings.HasPrefix(result.Stderr, "foretile: ") {
			t.Errorf("%q gave %+v", args, result)
		}
	}
	if result := rig.Run(t, "version"); result.Code != 0 || !strings.Contains(result.Stdout, "commit") {
		t.Errorf("version gave %+v", result)
	}
}

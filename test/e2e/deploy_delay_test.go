package e2e

import (
	"bufio"
	"net/http"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"foretile/test/rig"
)

// What the log says as the delay begins, and as it ends.
const delayLine, drainingLine = "still serving for limits.shutdown_delay", "draining: "

func beginShutdownDelay(t *testing.T, p *rig.Proxy) {
	t.Helper()
	p.Signal(syscall.SIGTERM)
	rig.Eventually(t, "the delay to begin", func() bool { return strings.Contains(p.Log(), delayLine) })
}

func TestTheShutdownDelayEndsKeepAlivesAndGoesOnServing(t *testing.T) {
	inEachHTTP2Mode(t, func(t *testing.T, mode http2Mode) {
		origin := rig.StartOrigin(t)
		p := mode.serve(t, "limits: {shutdown_delay: 1h}\nupstream: {timeout: 1h}\n"+layerConfig(origin.Template()))
		connect := func() (ask func(path string) (saidClose bool)) {
			socket := rig.Dial(t, p.Address(), p.certificate)
			reader := bufio.NewReader(socket)
			return func(path string) bool {
				t.Helper()
				load := rollingLoad{origin: origin}
				_, staysOpen, err := load.ask(socket, reader, path)
				if err != nil {
					t.Fatalf("%s: %v", path, err)
				}
				return !staysOpen
			}
		}
		idle, overHTTP2 := connect(), p.dial(t)
		if idle("/3/2/1.png") {
			t.Error("an answer before the signal closed its connection")
		}
		overHTTP2.Ping()

		beginShutdownDelay(t, p.Proxy)
		for path, want := range map[string]int{"/readyz": 503, "/readyz?layers": 503, "/healthz": 200, "/metrics": 200} {
			if status := rig.Get(t, p.Admin+path).Status; status != want {
				t.Errorf("%s gives %d", path, status)
			}
		}
		if !idle("/3/2/1.png") || !connect()("/3/2/1.png") || !connect()("/3/2/2.png") {
			t.Error("an answer during the delay did not say Connection: close")
		}
		expectTile(t, overHTTP2.Get("/3/2/1.png"), origin, "/3/2/1.png", "HIT")
		expectTile(t, p.dial(t).Get("/3/2/3.png"), origin, "/3/2/3.png", "MISS")
		if overHTTP2.Ping(); len(overHTTP2.GoAways) > 0 {
			t.Errorf("GOAWAYs during the delay: %v", overHTTP2.GoAways)
		}
		if code := p.Stop(); code != 0 {
			t.Errorf("after a second signal, the exit code is %d", code)
		}
	})
}

func TestEditsAreStillPurgedAndStreamedDuringTheShutdownDelay(t *testing.T) {
	t.Parallel()
	origin, dir := rig.StartOrigin(t), t.TempDir()
	config := expiryConfig(origin, dir, "layers: [streets]")
	p := rig.Serve(t, config)
	p.SetConfig(config + "limits: {shutdown_delay: 1h}")
	reloadProxy(t, p, "config reloaded")
	awaitDrawing(t, p, 0, "/streets/14/5/50.png")
	before := changesOpen(t, p.URL+changesPath)
	before.Next()

	beginShutdownDelay(t, p)
	during := changesOpen(t, p.URL+changesPath)
	during.Next()
	version := origin.Redraw()
	expiryAppend(t, filepath.Join(dir, "list"), "14/5/50\n")
	awaitDrawing(t, p, version, "/streets/14/5/50.png")
	for _, stream := range []*changesStream{before, during} {
		if event := stream.Next(); len(event.Changes) == 0 {
			t.Errorf("the event is %+v", event)
		}
	}
}

func TestANewProxyIsReadyOnceItKnowsItsLayers(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	release := holdOrigin(origin, func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if r.URL.Path != "/streets.json" {
			healthy(w, r)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write([]byte(`{"tilejson": "3.0.0", "name": "streets", "tiles": ["` + origin.Template() + `"]}`))
	})
	p := rig.StartProxy(t, "serve", origin.URL+"/streets.json")
	if status := rig.Get(t, p.Admin+"/readyz?layers").Status; status != 503 {
		t.Errorf("/readyz?layers gives %d during discovery", status)
	}
	release()
	rig.Eventually(t, "readiness", func() bool { return rig.Get(t, p.Admin+"/readyz?layers").Status == 200 })
	expectAnswer(t, p, "/streets/3/2/1.png", 200, "MISS")
}

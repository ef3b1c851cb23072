package e2e

import (
	"bytes"
	"image/png"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"foretile/test/rig"
)

func TestDemoServesItsMapAndSaysWhere(t *testing.T) {
	t.Parallel()
	// The demo must not need the network, so a web proxy that is down changes nothing.
	demo := rig.StartProxy(t, "HTTP_PROXY=http://"+rig.FreeAddress(t), "demo", "--memory", "32MiB")
	rig.Eventually(t, "the greeting", func() bool { return strings.Contains(demo.Stdout(), "Ctrl+C") })
	for _, url := range []string{demo.Admin + "/\n", demo.URL + "/world/{z}/{x}/{y}.png", demo.URL + "/WMTSCapabilities.xml"} {
		if !strings.Contains(demo.Stdout(), url) {
			t.Errorf("the greeting lacks %s:\n%s", url, demo.Stdout())
		}
	}

	first, second := demo.Get("/world/3/4/2.png"), demo.Get("/3/4/2.png")
	if size, err := png.DecodeConfig(bytes.NewReader(first.Body)); err != nil || size.Width != 256 {
		t.Fatalf("status %d, width %d, error %v", first.Status, size.Width, err)
	}
	if first.Cache() != "MISS" || second.Cache() != "HIT" || !bytes.Equal(first.Body, second.Body) {
		t.Errorf("one tile twice: %s, then %s", first.Cache(), second.Cache())
	}
	if status := demo.Get("/world/19/0/0.png").Status; status != 404 {
		t.Errorf("past the last zoom: status %d", status)
	}
	if document := string(demo.Get("/world.json").Body); !strings.Contains(document, "Natural Earth") {
		t.Errorf("the TileJSON gives no credit: %s", document)
	}
	if capacity := demo.Tier("memory").Capacity; capacity != 32<<20 {
		t.Errorf("--memory 32MiB gave %d bytes", capacity)
	}
	if code := demo.Stop(); code != 0 {
		t.Errorf("exit code %d after SIGTERM", code)
	}
}

func TestDemoFindsItsTilesOnDiskAfterARestart(t *testing.T) {
	t.Parallel()
	demo := rig.StartProxy(t, "demo", "--disk", t.TempDir())
	demo.Get("/world/2/1/1.png")
	demo.Stop()
	demo.Start()
	if again := demo.Get("/world/2/1/1.png"); again.Cache() != "HIT" {
		t.Errorf("after the restart: %s", again.Header.Get("Cache-Status"))
	}
}

func TestDemoServesAConfigsLayersToo(t *testing.T) {
	t.Parallel()
	origin, path := rig.StartOrigin(t), filepath.Join(t.TempDir(), "foretile.yaml")
	configure := func(name string) {
		if err := os.WriteFile(path, []byte("layers: {"+name+": {url: '"+origin.Template()+"'}}"), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	configure("mine")
	demo := rig.StartProxy(t, "demo", "--config", path)
	if mine, world := demo.Get("/mine/1/0/0.png"), demo.Get("/world/1/0/0.png"); !bytes.Equal(mine.Body, origin.Body("/1/0/0.png")) || world.Status != 200 {
		t.Errorf("mine: status %d; world: status %d", mine.Status, world.Status)
	}

	configure("world")
	if clash := rig.Run(t, "demo", "--config", path); clash.Code != 2 || !strings.Contains(clash.Stderr, "layers.world") {
		t.Errorf("a second layer named world: %+v", clash)
	}
	if taken := rig.Run(t, "demo", "--listen", demo.Address()); taken.Code != 1 || !strings.Contains(taken.Stderr, "--listen") || taken.Stdout != "" {
		t.Errorf("a port in use: %+v", taken)
	}
}

package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"foretile/test/rig"
	"foretile/tile"
)

func TestExportWritesWhatTheOriginHas(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		switch {
		case strings.HasPrefix(r.URL.Path, "/2/0/"):
			w.WriteHeader(http.StatusNoContent)
		case strings.HasPrefix(r.URL.Path, "/2/1/"):
			http.NotFound(w, r)
		case strings.HasPrefix(r.URL.Path, "/2/2/"):
			_, _ = w.Write(rig.PNG("sea", 0))
		default:
			healthy(w, r)
		}
	})
	p := rig.Serve(t, purgeConfig(origin)+"defaults: {negative_ttl: 1h}\n", "--disk", t.TempDir())
	dir := t.TempDir()
	if dry := purgeVerb(t, p, "export", filepath.Join(dir, "a.pmtiles"), "--zoom", "0-2", "--dry-run"); dry.Code != 0 || !strings.HasPrefix(dry.Stdout, "21 tiles") || origin.Count() != 0 {
		t.Errorf("%+v", dry)
	}
	if files, _ := os.ReadDir(dir); len(files) != 0 {
		t.Errorf("a dry run wrote %v", files)
	}
	for i, suffix := range exportSuffixes {
		got, result := exportTo(t, p, filepath.Join(dir, "a"+suffix), "--zoom", "0-2")
		summary := fmt.Sprintf("; %d fetched; left out 8 empty\n", 21*(1-i))
		if !strings.Contains(result.Stdout, "13 tiles, 10 different") || !strings.HasSuffix(result.Stdout, summary) || !strings.Contains(result.Stderr, "100% 21/21") || origin.Count() != 21 {
			t.Errorf("%d fetches: %+v", origin.Count(), result)
		}
		for at, body := range got.Tiles {
			if !bytes.Equal(body, p.Get("/streets/"+at.String()+".png").Body) {
				t.Errorf("%s is %q", at, rig.PNGLabel(body))
			}
		}
		if m := got.Metadata; len(got.Tiles) != 13 || got.Bodies != 10 || fmt.Sprint(m["name"], m["format"], m["maxzoom"]) != "streetspng2" {
			t.Errorf("%d tiles, %d bodies, %v", len(got.Tiles), got.Bodies, m)
		}
		p.Stop() // so that the next is from the disk
		p.Start()
	}
	path := filepath.Join(dir, "b.pmtiles")
	if _, result := exportTo(t, p, path, "--zoom", "0-3", "--cached-only"); !strings.Contains(result.Stdout, "8 empty and 64 not cached") || origin.Count() != 21 {
		t.Errorf("%d fetches: %+v", origin.Count(), result)
	}
	for _, flags := range [][]string{{"--retina", "--param", "style=dark"}, {"--like", p.URL + "/streets/9/1/1@2x.png?style=dark"}} {
		if got, _ := exportTo(t, p, path, append(flags, "--zoom", "0")...); rig.PNGLabel(got.Tiles[tile.Coord{}]) != "/0/0/0@2x.png?style=dark 0" {
			t.Errorf("%v gave %q", flags, rig.PNGLabel(got.Tiles[tile.Coord{}]))
		}
	}
}

func TestExportReadsRedisAndHoldsNoSecret(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) { _, _ = w.Write(rig.PNG("a", 0)) })
	config := fmt.Sprintf(`
cache: {redis: {timeout: 5s, nodes: [%q]}}
layers:
  streets:
    url: %q
    attribution: '<a href="%s/about?key=hunter2">Us</a> <a href="https://example.org/licence?token=hunter2">© Them</a>'
`, rig.StartRedis(t).URL, origin.Template()+"?key=hunter2", origin.URL)
	first, second := rig.Serve(t, config), rig.Serve(t, config)
	if seeded := purgeVerb(t, first, "seed", "--zoom", "0-1"); seeded.Code != 0 {
		t.Fatalf("%+v", seeded)
	}
	for _, suffix := range exportSuffixes {
		got, _ := exportTo(t, second, filepath.Join(t.TempDir(), "a"+suffix), "--zoom", "0-1", "--cached-only")
		metadata, _ := json.Marshal(got.Metadata)
		if got.Metadata["attribution"] != `<a href="">Us</a> <a href="https://example.org/licence">© Them</a>` || len(got.Tiles) != 5 ||
			bytes.Contains(metadata, []byte("hunter2")) || bytes.Contains(metadata, []byte("127.0.0.1")) {
			t.Errorf("%d tiles, with %s", len(got.Tiles), metadata)
		}
	}
}

func TestExportRefusesBeforeAnyFetch(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	p := rig.Serve(t, purgeConfig(origin)+fmt.Sprintf("  dem: {url: %q, grid: WorldCRS84Quad}\nadmin: {token: open-sesame-open-sesame}\n", origin.Template()))
	old := exportOverOld(t, ".pmtiles")
	const token = "FORETILE_ADMIN_TOKEN=open-sesame-open-sesame"
	for _, c := range []struct {
		token, path, flags, says string
		code                     int
	}{
		{token, old + ".zip", "--layer streets --zoom 0", "must end in .pmtiles or .mbtiles", 2},
		{token, old + "/a.mbtiles", "--layer streets --zoom 0", "not a directory", 1},
		{token, old, "--layer dem --zoom 0", "only tiles in web mercator, and these are in the grid WorldCRS84Quad", 2},
		{token, old, "--layer dem --zoom 0 --dry-run", "only tiles in web mercator", 2},
		{token, old, "--layer street --zoom 0", `did you mean "streets"`, 2},
		{token, old, "--layer streets --zoom 0 --concurrency 65", "must be from 1 to 64", 2},
		{token, old, "--layer streets --zoom 19", "outside the layer", 1},
		{token, old, "--layer streets --zoom 0 --cached-only", "none is cached", 1},
		{"FORETILE_ADMIN_TOKEN=wrong", old, "--layer streets --zoom 0", "admin token is missing or wrong", 1},
	} {
		result := rig.Run(t, append([]string{c.token, "export", c.path, "--admin", p.Admin}, strings.Fields(c.flags)...)...)
		if result.Code != c.code || !strings.Contains(result.Stderr, c.says) || origin.Count() != 0 {
			t.Errorf("%s made %d fetches: %+v", c.flags, origin.Count(), result)
		}
	}
}

func TestAFailedExportLeavesTheOldFileAndNoOther(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		disturb func(*rig.Proxy, *rig.Origin, exportRun)
		cause   string
	}{
		"interrupt":    {func(_ *rig.Proxy, _ *rig.Origin, r exportRun) { r.End(os.Interrupt) }, "the export was interrupted"},
		"killed proxy": {func(p *rig.Proxy, _ *rig.Origin, _ exportRun) { p.Kill() }, "the proxy's answer stopped before its end"},
		"shutdown":     {func(p *rig.Proxy, _ *rig.Origin, _ exportRun) { p.Signal(syscall.SIGTERM) }, "the proxy is shutting down"},
		"reload": {func(p *rig.Proxy, origin *rig.Origin, _ exportRun) {
			p.SetConfig(strings.Replace(purgeConfig(origin), "{z}", "new/{z}", 1))
			p.Signal(syscall.SIGHUP)
		}, "the layer changed during the export"},
	} {
		for _, suffix := range exportSuffixes {
			t.Run(name+suffix, func(t *testing.T) {
				t.Parallel()
				origin := rig.StartOrigin(t)
				p := rig.Serve(t, purgeConfig(origin))
				run, release := exportUntilHeld(t, p, origin, exportOverOld(t, suffix))
				defer release()
				c.disturb(p, origin, run)
				run.expectFailure(c.cause)
			})
		}
	}
}

func TestAFailedTileFailsTheExportByName(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetFault(rig.XMLError)
	p := rig.Serve(t, purgeConfig(origin))
	result := purgeVerb(t, p, "export", exportOverOld(t, ".pmtiles"), "--zoom", "0")
	if result.Code != 1 || !strings.Contains(result.Stderr, "the tile 0/0/0 could not be fetched: ") || !strings.Contains(result.Stderr, "no database") {
		t.Errorf("%+v", result)
	}
}

func TestAFullDiskFailsTheExport(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetSize(32 << 10)
	p := rig.Serve(t, purgeConfig(origin))
	for _, suffix := range exportSuffixes {
		// A limit on the size of files fails a write as a full disk does, and needs no privilege.
		cmd := exec.Command("sh", "-c", `ulimit -f 200 && exec "$@"`, "sh", rig.Binary(t), "export", exportOverOld(t, suffix), "--admin", p.Admin, "--layer", "streets", "--zoom", "0-2")
		if output, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != 1 || !strings.Contains(string(output), "was not written: cannot write the file: file too large") {
			t.Errorf("%s: %s", suffix, output)
		}
	}
}

func TestAnExportThatNobodyReadsDoesNotHoldUpAShutdown(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetSize(1 << 20)
	p := rig.Serve(t, purgeConfig(origin)+"limits: {drain_timeout: 10m}\n")
	response, err := http.Post(p.Admin+"/api/export", "application/json", strings.NewReader(`{"layer": "streets", "zoom": "10"}`))
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	rig.Eventually(t, "more tiles than a socket takes at first", func() bool { return origin.Count() >= 5 })
	if code := p.Stop(); code != 0 || !strings.Contains(p.Log(), "an export did not finish") {
		t.Errorf("the proxy exited %d", code)
	}
}

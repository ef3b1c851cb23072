package e2e

import (
	"bytes"
	"fmt"
	"maps"
	"net/http"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"foretile/test/rig"
)

func TestAnExportIsServedAndCanBeExportedOntoItself(t *testing.T) {
	t.Parallel()
	for kind, draw := range map[string]func(label string) []byte{
		"png": func(label string) []byte { return rig.PNG(label, 0) },
		"pbf": func(label string) []byte { return rig.PointTile("places", map[string]any{"name": label}) },
	} {
		origin := rig.StartOrigin(t)
		origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) { _, _ = w.Write(draw(r.URL.Path)) })
		first := rig.Serve(t, fmt.Sprintf("layers: {streets: {url: '%s/{z}/{x}/{y}.%s', attribution: © Us}}", origin.URL, kind))
		for _, suffix := range exportSuffixes {
			path := filepath.Join(t.TempDir(), "a"+suffix)
			want, _ := exportTo(t, first, path, "--zoom", "0-4", "--bbox", "-30,20,60,70")
			p := rig.Serve(t, fmt.Sprintf("layers: {streets: %q}", path))
			for at := range want.Tiles {
				if got := p.Get(fmt.Sprintf("/streets/%s.%s", at, kind), "Accept-Encoding", "gzip"); !bytes.Equal(got.Body, want.Tiles[at]) {
					t.Errorf("%s of %s is served as %d %q", at, path, got.Status, got.Body)
				}
			}
			again, _ := exportTo(t, p, path)
			if !maps.EqualFunc(again.Tiles, want.Tiles, bytes.Equal) || !reflect.DeepEqual(again.Metadata, want.Metadata) {
				t.Errorf("%d tiles with %v became %d with %v", len(want.Tiles), want.Metadata, len(again.Tiles), again.Metadata)
			}
			dropinAwaitLog(t, p, "replaced=true") // if the proxy noticed the new file during the next export, that would fail
			exportTo(t, p, path, "--zoom", "0")
			rig.Eventually(t, "the smaller archive to be served", func() bool { return p.Get("/streets/1/0/0."+kind).Status != http.StatusOK })
		}
	}
}

func TestAnArchiveThatIsReplacedFailsItsExport(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	first := rig.Serve(t, purgeConfig(origin))
	served := filepath.Join(t.TempDir(), "served.pmtiles")
	exportTo(t, first, served, "--zoom", "0-3")
	p := rig.Serve(t, fmt.Sprintf("layers: {streets: %q}", served))
	// At this rate it would take far longer than the test waits.
	cmd := exec.Command(rig.Binary(t), "export", exportOverOld(t, ".mbtiles"), "--admin", p.Admin, "--layer", "streets", "--rate", "0.1")
	run := exportRun{rig.StartDaemon(t, cmd), t}
	run.Await("the export", func() bool { return strings.Contains(run.Output(), "exporting 85 tiles") })
	exportTo(t, first, served, "--zoom", "0-3", "--param", "style=dark")
	run.expectFailure("the layer changed during the export")
}

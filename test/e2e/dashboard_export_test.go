package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"

	"foretile/test/rig"
	"foretile/tile"
)

// saveDownloads has the browser save files in a directory.
func (d dashboardPage) saveDownloads(dir string) {
	d.t.Helper()
	settings := browser.SetDownloadBehaviorParams{Behavior: browser.SetDownloadBehaviorBehaviorAllow, DownloadPath: dir}
	if _, err := chromedp.Call(d.browser, browser.SetDownloadBehavior, settings); err != nil {
		d.t.Fatal(err)
	}
}

// askExport presses Export, and waits for the count.
func (d dashboardPage) askExport(zoom, title string) {
	d.t.Helper()
	d.await("$('#export') && !$('#export').disabled")
	d.fill("#zooms", zoom)
	d.click("#export")
	d.awaitText("#confirm-title", title)
}

func dashboardAwaitFile(t *testing.T, path string) *rig.Exported {
	t.Helper()
	rig.Eventually(t, path, func() bool { // Chromium gives a download its name once it is complete
		info, err := os.Stat(path)
		return err == nil && info.Size() > 0
	})
	return rig.ReadExported(t, path)
}

func TestDashboardExportsFilesThatOthersRead(t *testing.T) {
	t.Parallel()
	const token = "admin-secret"
	origin, downloads := rig.StartOrigin(t), t.TempDir()
	origin.SetSize(40_000) // so that the file comes in many pieces
	p, awaitNoFiles := exportFileProxy(t, origin, "admin: {token: "+token+"}")
	page := openDashboard(t, p, "#layer=streets&view=5,50,10")
	page.saveDownloads(downloads)
	page.awaitText("#sign-in", "admin.token")
	page.press("#token", token, "\r")

	page.askExport("0-3", "Export 85 tiles?")
	page.awaitText("#confirm-text", "Cached and fresh: 0 of 85")
	page.click("#confirm-yes")
	page.awaitText("#export-row", "done · 85 tiles")
	pmtiles := filepath.Join(downloads, "streets.pmtiles")
	got := dashboardAwaitFile(t, pmtiles)
	for at, body := range got.Tiles {
		if !bytes.Equal(body, origin.Body("/"+at.String()+".png")) {
			t.Errorf("the tile %s is not the origin's", at)
		}
	}
	if len(got.Tiles) != 85 {
		t.Errorf("the file has %d tiles", len(got.Tiles))
	}

	page.askExport("3-4", "Export 320 tiles?")
	page.holds("Object.assign($('#export-archive'), {value: 'mbtiles'})")
	page.click("#export-cached-only")
	page.awaitText("#confirm-text", "left out")
	page.click("#confirm-yes")
	page.awaitText("#export-row", "left out 256 not cached")
	mbtiles := filepath.Join(downloads, "streets.mbtiles")
	if got := dashboardAwaitFile(t, mbtiles); len(got.Tiles) != 64 || got.Tiles[tile.Coord{Z: 3, X: 7}] == nil {
		t.Errorf("the file of cached tiles has %d", len(got.Tiles))
	}
	awaitNoFiles()
	if page.holds(`[location.href, ...performance.getEntries().map(({name}) => name)].join().includes("`+token+`")`) || strings.Contains(p.Log(), token) {
		t.Error("the token is in a URL or the log")
	}
	t.Run("GDAL", func(t *testing.T) {
		if said := exportRead(t, rig.Program(t, "GDAL", "gdalinfo"), "-checksum", mbtiles); !strings.Contains(said, "Size is 2048, 2048") || strings.Contains(said, "ERROR") {
			t.Error(said)
		}
	})
	t.Run("reference", func(t *testing.T) {
		if listed := exportRead(t, rig.ReferencePMTiles(t, "python"), "-c", exportReferenceScript, pmtiles); strings.Count(listed, "\n") != 85 {
			t.Error(listed)
		}
	})
}

func TestDashboardSavesNoFileOfAnExportThatIsCancelledOrCut(t *testing.T) {
	t.Parallel()
	origin, downloads := rig.StartOrigin(t), t.TempDir()
	p, awaitNoFiles := exportFileProxy(t, origin, "")
	// Something on the way ends the answer early, and as if all were well.
	var cuts atomic.Bool
	target, _ := url.Parse(p.Admin)
	between := httputil.NewSingleHostReverseProxy(target)
	between.ModifyResponse = func(response *http.Response) error {
		if cuts.Load() && response.Header.Get("Content-Type") == "application/vnd.foretile.export" {
			whole, _ := io.ReadAll(response.Body)
			response.Body = io.NopCloser(bytes.NewReader(whole[:len(whole)-1]))
		}
		return nil
	}
	front := httptest.NewServer(between)
	t.Cleanup(front.Close)
	page := openDashboard(t, &rig.Proxy{Admin: front.URL}, "#layer=streets&view=5,50,10")
	page.saveDownloads(downloads)

	release := exportHoldLevel(t, origin, "/3/")
	page.askExport("0-3", "Export 85 tiles?")
	page.click("#confirm-yes")
	page.awaitText("#export-row", "21 of 85 tiles")
	page.click("#export-row button")
	page.awaitText("#export-row", "No file was saved: it was cancelled")
	awaitNoFiles()
	release()

	cuts.Store(true)
	page.askExport("0-2", "Export 21 tiles?")
	page.click("#confirm-yes")
	page.awaitText("#export-row", "No file was saved: the connection to foretile ended")
	if files, _ := os.ReadDir(downloads); len(files) > 0 || page.holds("$('#export-row a')") {
		t.Errorf("a file is offered, or was saved: %v", files)
	}
}

func TestDashboardGivesTheCommandForALargeExport(t *testing.T) {
	t.Parallel()
	const name = "-it's $HOME; `a` map"
	p := rig.Serve(t, fmt.Sprintf("prefetch: {model: none}\nlayers: {%q: {url: %q}}", name, rig.StartOrigin(t).Template()))
	page := openDashboard(t, p, "")
	page.await("$('#export') && !$('#export').disabled")
	page.fillBox("-10", "40", "10", "50")
	page.askExport("13", "Export 147,744 tiles?")
	page.awaitText("#confirm-text", "at most 100,000 tiles and 256 MiB")
	if !page.holds("$('#confirm-yes').disabled") {
		t.Error("the export is offered")
	}
	command := dashboardEval[string](page, "$('#export-command').value")
	shell := exec.Command("sh", "-c", `foretile() { "$0" "$@"; }; `+command+" --dry-run", rig.Binary(t))
	if said, err := shell.CombinedOutput(); err != nil || !strings.Contains(string(said), "147744 tiles") {
		t.Errorf("%s\ngave %v: %s", command, err, said)
	}
	page.click("#confirm [value=no]")
	page.await("!$('#confirm').open && !$('#confirm-yes').disabled")
}

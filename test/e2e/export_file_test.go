package e2e

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"foretile/test/rig"
)

// exportFileProxy returns a proxy for the layer streets, and what waits until its temporary directory is empty.
func exportFileProxy(t *testing.T, origin *rig.Origin, more string) (_ *rig.Proxy, awaitNoFiles func()) {
	t.Helper()
	dir := t.TempDir()
	config := rig.TempFile(t, "foretile.yaml", fmt.Sprintf("prefetch: {model: none}\n%s\nlayers: {streets: {url: %q}}", more, origin.Template()))
	return rig.StartProxy(t, "TMPDIR="+dir, "serve", "--config", config), func() {
		t.Helper()
		rig.Eventually(t, "the temporary files to go", func() bool {
			files, err := os.ReadDir(dir)
			return err == nil && len(files) == 0
		})
	}
}

// exportFileAsk returns once the answer has begun.
func exportFileAsk(ctx context.Context, t *testing.T, p *rig.Proxy, members string) *http.Response {
	t.Helper()
	request, _ := http.NewRequestWithContext(ctx, "POST", p.Admin+"/api/export/file", strings.NewReader(`{"layer": "streets", `+members+`}`))
	request.Header.Set("Content-Type", "application/json")
	response, err := rig.Client.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { response.Body.Close() })
	return response
}

// exportFileExpectError checks that an answer ends with an error, and holds no file.
func exportFileExpectError(t *testing.T, response *http.Response, status int, cause string) {
	t.Helper()
	var last struct {
		Error     string
		FileBytes int64 `json:"file_bytes"`
	}
	for lines := bufio.NewScanner(response.Body); lines.Scan(); {
		if last.Error != "" || json.Unmarshal(lines.Bytes(), &last) != nil || last.FileBytes != 0 {
			t.Fatalf("an export that should fail because %s has the line %.100q", cause, lines.Bytes())
		}
	}
	if response.StatusCode != status || !strings.Contains(last.Error, cause) {
		t.Errorf("got %d %q, want %d %q", response.StatusCode, last.Error, status, cause)
	}
}

func TestAnExportedFileThatFailsIsNotSentOrKept(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	p, awaitNoFiles := exportFileProxy(t, origin, "cache: {memory: {size: 64MB}}")
	ask := func(members string) *http.Response { return exportFileAsk(t.Context(), t, p, members) }
	exportFileExpectError(t, ask(`"zoom": "0"`), 400, "archive must be")
	exportFileExpectError(t, ask(`"zoom": "0", "archive": "/../x.pmtiles"`), 400, "archive must be")
	exportFileExpectError(t, ask(`"zoom": "9", "archive": "pmtiles"`), 400, "the limit is 100000")
	exportFileExpectError(t, ask(`"zoom": "0", "archive": "mbtiles", "cached_only": true`), 200, "none is cached")
	if origin.Count() > 0 {
		t.Errorf("the origin was asked for %v", origin.Requests())
	}

	release := exportHoldLevel(t, origin, "/3/")
	const held = `"zoom": "0-3", "archive": "mbtiles"`
	ctx, hangUp := context.WithCancel(t.Context())
	exportFileAsk(ctx, t, p, held)
	purged := ask(held)
	exportFileExpectError(t, ask(held), 429, "2 files are being exported")
	hangUp()
	purgeNow(t, p)
	exportFileExpectError(t, purged, 200, "the whole layer was purged")
	awaitNoFiles()
	release()

	origin.SetSize(4 << 20)
	var large *http.Response
	rig.Eventually(t, "room for another export", func() bool {
		large = ask(`"zoom": "4", "archive": "pmtiles"`)
		return large.StatusCode != http.StatusTooManyRequests
	})
	exportFileExpectError(t, large, 200, "over 256 MiB")
	awaitNoFiles()

	release = exportHoldLevel(t, origin, "/5/")
	stopped := ask(`"zoom": "5", "archive": "pmtiles"`)
	p.Signal(os.Interrupt)
	exportFileExpectError(t, stopped, 200, "shutting down")
	release()
	awaitNoFiles()
}

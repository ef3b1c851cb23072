package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"foretile/test/rig"
)

func TestDashboardShowsWatchersKeysAndLimits(t *testing.T) {
	t.Parallel()
	origin, broken, lists := rig.StartOrigin(t), rig.StartOrigin(t), t.TempDir()
	broken.SetFault(rig.FailWith(http.StatusInternalServerError))
	p := rig.Serve(t, fmt.Sprintf(`
prefetch: {model: none}
limits: {per_client: {misses: 1, burst: 1s}}
layers:
  streets: {url: %[1]q, auth: {referers: ["*.example.org"]}}
  signed: {url: %[1]q, auth: {jwt: {jwks_url: %[3]q, issuer: id, audience: tiles}}}
  locked: {url: %[1]q, auth: {keys: {survey-app: first-secret, idle-app: second-secret}}}
watch:
  - {directory: %[2]q, layers: [streets]}
  - {foretile: %[3]q, layers: [locked]}
cdn: {tag_header: xkey, purge: {url: %[3]q, method: PURGE, headers: {xkey-purge: "{tags}"}}}`, origin.Template(), lists, broken.URL))
	page := openDashboard(t, p, "#layer=streets")
	page.awaitTiles("^(miss|hit)") // a rule with only referers needs no key
	page.click("#map")
	page.awaitText("#facts", "A hit, from the cache.")
	page.awaitText("#facts", "Only for sites*.example.org")
	page.awaitText("#health", "2 parts failing")
	page.await("/^JWKS .*Failing0 signing keys.*500/.test($('#parts li:last-child').textContent)")
	page.awaitText("#watchers li:nth-child(2)", "Failing")
	page.awaitText("#watchers .cause", "500")
	if page.holds("$('#clients').checkVisibility() || $('#watchers').textContent.includes('Streams')") {
		t.Error("something that is not in use is shown")
	}

	if err := os.WriteFile(filepath.Join(lists, "expired"), []byte("14/8800/5373\n14/8801/5373\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	page.awaitText("#watchers li:first-child", "Upstreets · 2 edits · 1 purge")
	page.awaitText("#watchers", "CDN Behind")

	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, p.URL+"/streets/changes", nil)
	if err != nil {
		t.Fatal(err)
	}
	request.Header = http.Header{"Accept": {"text/event-stream"}, "Origin": {"https://maps.example.org"}}
	stream, err := rig.Client.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer stream.Body.Close()
	page.awaitText("#watchers", "1 open")

	asked := 0
	rig.Eventually(t, "a miss to be limited", func() bool {
		asked++
		return p.Get(fmt.Sprintf("/locked/20/%d/0.png?key=first-secret", asked)).Status == http.StatusTooManyRequests
	})
	page.await(fmt.Sprintf("$('#keys').textContent === 'survey-app%d requests'", asked))
	page.awaitText("#limited", "Refused with 429: 1 over the limit on misses.")

	page.pickLayer("signed")
	page.fill("#key", rig.ECSigner(t, "new").Token(rig.Claims{"exp": time.Now().Add(time.Hour).Unix(), "iss": "id", "aud": "tiles"}))
	page.click("#key-form button")
	page.awaitTiles("^error · 503")
	page.click("#map")
	page.awaitText("#facts", "Last requestFailed: ")
	page.awaitText("#facts", "assumes that it says yes")
}

func TestDashboardsMapTakesTheKeyOfAGroupsMember(t *testing.T) {
	_, p := dropinGeoServer(t, `layers: {"topp:mines": {auth: {keys: [mine-key], referers: [maps.example.org]}}}`)
	if list := rig.Get(t, p.Admin+"/api/layers?layer=atlas").Body; !bytes.Contains(list, []byte(`"needs_key":true,"referers":["maps.example.org"]`)) {
		t.Errorf("the group is listed as %s", list)
	}
	for key, want := range map[string]int{"mine-key": http.StatusOK, "wrong": http.StatusForbidden, "": http.StatusForbidden} {
		if got := rig.Get(t, p.Admin+"/api/tiles/0/0/0?layer=atlas", "X-Foretile-Key", key); got.Status != want {
			t.Errorf("with the key %q: status %d, want %d", key, got.Status, want)
		}
	}
}

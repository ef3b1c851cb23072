package e2e

import (
	"net/http"
	"strings"
	"testing"

	"foretile/test/rig"
)

func TestCheckTriesEachKeySetOnce(t *testing.T) {
	t.Parallel()
	good, weak, broken := rig.StartOrigin(t), rig.StartOrigin(t), rig.StartOrigin(t)
	short := rig.RSASigner(t, "short", 1024)
	good.SetFault(rig.PublishKeys(rig.ECSigner(t, "a"), short, rig.ECSigner(t, "b")))
	weak.SetFault(rig.PublishKeys(short))
	broken.SetFault(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) { w.WriteHeader(http.StatusNotFound) })
	config := strings.NewReplacer("TILES", rig.StartOrigin(t).Template(), "GOOD", good.URL, "WEAK", weak.URL, "BROKEN", broken.URL).Replace(`
defaults: {auth: {jwt: {jwks_url: "GOOD/keys?hush", issuer: id, audience: tiles}}}
origins:
  city: {url: "TILES", defaults: {auth: {jwt: {jwks_url: "BROKEN/hush", issuer: id, audience: tiles}}}}
  town: "TILES"
layers:
  inherits: "TILES"
  lax: {url: "TILES", auth: {jwt: {jwks_url: "GOOD/keys?hush"}}}
  weak: {url: "TILES", auth: {jwt: {jwks_url: "WEAK", issuer: id, audience: tiles}}}
`)
	got := rig.Run(t, "check", "--config", rig.TempFile(t, "foretile.yaml", config))
	want := []string{
		"ok    defaults: jwks_url has 2 usable keys",
		"ok    layer lax: jwks_url has 2 usable keys",
		"warn  layer lax: jwt has no issuer",
		"warn  layer lax: jwt has no audience",
		"FAIL  layer weak: jwks_url gives no keys, so no token would be accepted: the answer has no public key",
		"FAIL  defaults of city: jwks_url gives no keys, so no token would be accepted: the service answered 404",
		`/lax/{z}/{x}/{y}.png?key=YOUR_TOKEN`,
	}
	for _, line := range want {
		if !strings.Contains(got.Stdout, line) {
			t.Errorf("check does not say %q", line)
		}
	}
	if findings := strings.Count(got.Stdout, ": jw"); got.Code != 1 || findings != len(want)-1 || strings.Contains(got.Stdout+got.Stderr, "hush") || t.Failed() {
		t.Errorf("%d findings in %+v", findings, got)
	}
	if fetches := len(good.Requests()); fetches != 1 {
		t.Errorf("the keys were fetched %d times", fetches)
	}
}

func TestCheckOffersNoKeyForALayerThatOnlyNamesSites(t *testing.T) {
	t.Parallel()
	config := "defaults: {auth: {referers: maps.example.org}}\norigin: " + rig.StartGeoServer(t).Base
	got := rig.Run(t, "check", "--config", rig.TempFile(t, "foretile.yaml", config))
	if !strings.Contains(got.Stdout, "The origin's own services") || strings.Contains(got.Stdout, "key=") {
		t.Errorf("%+v", got)
	}
}

package e2e

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"foretile/test/rig"
)

func TestConfigMistakesExit2WithFileLineKeyAndFix(t *testing.T) {
	t.Parallel()
	path := rig.TempFile(t, "foretile.yaml", "layers:\n  streets:\n    url: http://127.0.0.1:1/{z}/{x}/{y}.png\n    tll: 1h\nupstream:\n  timeout: 30\n")
	for _, verb := range []string{"serve", "check"} {
		got := rig.Run(t, verb, "--config", path)
		for _, want := range []string{path + `:4: layers.streets.tll: unknown key: did you mean "ttl"?`, path + ":6: upstream.timeout: the number needs a unit"} {
			if got.Code != 2 || got.Stdout != "" || !strings.Contains(got.Stderr, want) {
				t.Errorf("%s: got %+v, want exit code 2 and %q", verb, got, want)
			}
		}
	}
}

func TestConfigAsWindowsSavesItServesTiles(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	proxy := rig.Serve(t, "\uFEFFLayers:\r\n  streets:\r\n    URL: "+origin.URL+"/{Z}/{X}/{Y}.png\r\n    ttl: 7d\r\n\r\ncache:\r\n  memory:\r\n    size: 512 MiB\r\n")
	if answer := proxy.Get("/streets/3/2/1.png"); string(answer.Body) != string(origin.Body("/3/2/1.png")) {
		t.Errorf("got %d and the wrong body", answer.Status)
	}
	if capacity := proxy.Tier("memory").Capacity; capacity != 512<<20 {
		t.Errorf("the memory tier has %d bytes", capacity)
	}
}

func TestConfigFlagBeatsVariableBeatsFile(t *testing.T) {
	t.Parallel()
	path := rig.TempFile(t, "foretile.yaml", "origin: http://127.0.0.1:1/\ncache: {memory: {size: 11MiB}}")
	for want, args := range map[string][]string{
		"11MiB": {"check"},
		"22MiB": {"FORETILE_MEMORY=22m", "check"},
		"33MiB": {"FORETILE_MEMORY=22m", "check", "--memory", "33m"},
	} {
		if got := rig.Run(t, append(args, "--offline", "--config", path)...); got.Code != 0 || !strings.Contains(got.Stdout, "size: "+want) {
			t.Errorf("%v: got %+v, want %s", args, got, want)
		}
	}
}

func TestCheckHidesSecretsAndOfflineAsksNobody(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetFault(rig.FailWith(http.StatusForbidden))
	path := rig.TempFile(t, "foretile.yaml", `
admin: {token: secret-1}
layers:
  streets:
    url: `+strings.Replace(origin.URL, "//", "//user:secret-2@", 1)+`/${PATH_KEY}/{z}/{x}/{y}.png?key=secret-3
    headers: {X-Key: secret-4}
    auth: {keys: [secret-5]}`)
	offline := rig.Run(t, "PATH_KEY=secret-6", "check", "--offline", "--config", path)
	if offline.Code != 0 || !strings.Contains(offline.Stdout, "/${PATH_KEY}/{z}") || origin.Count() > 0 {
		t.Errorf("got %+v, and the origin %d requests", offline, origin.Count())
	}
	online := rig.Run(t, "PATH_KEY=secret-6", "check", "--config", path)
	if all := offline.Stdout + offline.Stderr + online.Stdout + online.Stderr; online.Code != 1 || strings.Contains(all, "secret-") {
		t.Errorf("exit code %d:\n%s", online.Code, all)
	}
}

func TestCheckPrintsURLsThatWork(t *testing.T) {
	t.Parallel()
	config := "layers: {'Straßen 2': {url: '" + rig.StartOrigin(t).Template() + "', auth: {keys: [sesame]}}}"
	proxy := rig.Serve(t, config)
	got := rig.Run(t, "check", "--config", rig.TempFile(t, "foretile.yaml", config), "--listen", proxy.Address())
	if got.Code != 0 {
		t.Fatalf("%+v", got)
	}
	filled := strings.NewReplacer("{z}", "2", "{x}", "1", "{y}", "3", "YOUR_KEY", "sesame")
	for _, client := range []string{"Leaflet", "OpenLayers", "MapLibre", "QGIS", "WMS/WMTS:"} {
		match := regexp.MustCompile(client + ` .*?(http://[^"\s]+)`).FindStringSubmatch(got.Stdout)
		if match == nil {
			t.Errorf("no URL for %s in\n%s", client, got.Stdout)
		} else if status := rig.Get(t, filled.Replace(match[1])).Status; status != http.StatusOK {
			t.Errorf("%s gives %d", match[1], status)
		}
	}
}

func TestCheckSaysWhatIsWrong(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		fault  rig.Fault
		config string
		code   int
		want   string
	}{
		"healthy":    {nil, "defaults: {ttl: 7d}", 0, `ok    layer default: tile 0/0/0 is image/png, .* fresh for 7d`},
		"regional":   {nil, "defaults: {zoom: 8-12, bounds: [13, 52.4, 13.6, 52.6]}", 0, `ok    layer default: tile 8/137/83 `},
		"forbidden":  {rig.FailWith(403), "", 1, `FAIL  layer default: .* 403 Forbidden; .*headers`},
		"wrong path": {rig.FailWith(404), "", 1, `FAIL  layer default: .*not found.*check the URL`},
		"error page": {rig.XMLError, "", 1, `FAIL  layer default: tile 0/0/0 of http`},
		"cut short":  {rig.CutShort, "", 1, `FAIL  layer default: .*closed the connection`},
		"hanging":    {rig.Hang, "upstream: {timeout: 100ms}", 1, `FAIL  layer default: .*in time; see upstream.timeout`},
		"disk":       {nil, "cache: {disk: {path: foretile.yaml/tiles}}", 1, `FAIL  cache.disk.path: `},
		"no top levels": {func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
			if r.URL.Path < "/5" {
				healthy = http.NotFound
			}
			healthy(w, r)
		}, "", 0, `ok    layer default: tile 6/31/31 `},
		"no-store": {func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
			w.Header().Set("Cache-Control", "no-store")
			healthy(w, r)
		}, "", 0, `warn  layer default: .*set ignore_no_store`},
	} {
		t.Run(name, func(t *testing.T) {
			origin := rig.StartOrigin(t)
			origin.SetFault(c.fault)
			got := rig.Run(t, "check", origin.Template(), "--config", rig.TempFile(t, "foretile.yaml", c.config))
			if got.Code != c.code || !regexp.MustCompile(c.want).MatchString(got.Stdout) {
				t.Errorf("got %+v, want exit code %d and %q", got, c.code, c.want)
			}
		})
	}
}

func TestCheckSaysWhenTheCertificateExpires(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	public, private, _ := ed25519.GenerateKey(nil)
	key, _ := x509.MarshalPKCS8PrivateKey(private)
	for days, want := range map[int]string{-1: "FAIL  tls: ", 3: "warn  tls: ", 90: "ok    tls: "} {
		fields := &x509.Certificate{NotAfter: time.Now().AddDate(0, 0, days)}
		certificate, err := x509.CreateCertificate(rand.Reader, fields, fields, public, private)
		if err != nil {
			t.Fatal(err)
		}
		pair := rig.TempFile(t, "foretile.yaml", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}))+
			string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
		got := rig.Run(t, "check", origin.Template(), "--config", rig.TempFile(t, "foretile.yaml", "tls: {cert: '"+pair+"', key: '"+pair+"'}"))
		if !strings.Contains(got.Stdout, want) || !strings.Contains(got.Stdout, "https://localhost:8090/default/") {
			t.Errorf("%d days: got %+v, want %q", days, got, want)
		}
	}
}

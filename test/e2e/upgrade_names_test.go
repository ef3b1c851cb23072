package e2e

import (
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"

	"foretile/test/rig"
)

// upgradeWantAll checks that nothing has gone. atLeast shows that the release's list was really read.
func upgradeWantAll(t *testing.T, what string, atLeast int, released, current []string) {
	t.Helper()
	released = slices.Compact(slices.Sorted(slices.Values(released)))
	t.Logf("%d %s", len(released), what)
	if len(released) < atLeast {
		t.Errorf("found only these %s in the release: %q", what, released)
	}
	for _, name := range released {
		if !slices.Contains(current, name) {
			t.Errorf("%s: only the release has %s", what, name)
		}
	}
}

// upgradeFind returns each match of a pattern in the files of the release's tree, as its groups joined by spaces.
func upgradeFind(t *testing.T, glob, pattern string) (found []string) {
	t.Helper()
	paths, _ := filepath.Glob(filepath.Join(rig.Release(t).Source, glob))
	for _, path := range slices.DeleteFunc(paths, func(path string) bool { return strings.HasSuffix(path, "_test.go") }) {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(string(text), -1) {
			found = append(found, strings.Join(match[1:], " "))
		}
	}
	if len(found) == 0 {
		t.Fatalf("the release has no %s in %s", pattern, glob)
	}
	return found
}

// upgradeFields lists the path and type of every value in decoded JSON or YAML.
func upgradeFields(path string, value any) []string {
	fields := []string{fmt.Sprintf("%s (%T)", path, value)}
	switch value := value.(type) {
	case nil:
		return nil
	case map[string]any:
		for name, member := range value {
			fields = append(fields, upgradeFields(path+"."+name, member)...)
		}
	case []any:
		for _, item := range value {
			fields = append(fields, upgradeFields(path, item)...)
		}
	}
	return fields
}

func TestUpgradeKeepsVerbsAndFlags(t *testing.T) {
	t.Parallel()
	verbs, flags := regexp.MustCompile(`(?m)^  (\w+)  `), regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[\w-]+)`)
	var list func(build rig.Build, command ...string) []string
	list = func(build rig.Build, command ...string) (names []string) {
		help, name := build.Run(t, append(slices.Clip(command), "--help")...).Stdout, strings.Join(command, " ")
		_, flagHelp, _ := strings.Cut(help, "\nFlags:")
		for _, flag := range flags.FindAllStringSubmatch(flagHelp, -1) {
			names = append(names, name+" "+flag[2])
			if flag[1] != "" {
				names = append(names, name+" "+flag[1]+" for "+flag[2])
			}
		}
		_, verbHelp, _ := strings.Cut(help, "\nAvailable Commands:")
		for _, verb := range verbs.FindAllStringSubmatch(verbHelp, -1) {
			names = append(append(names, name+" "+verb[1]), list(build, append(slices.Clip(command), verb[1])...)...)
		}
		return names
	}
	upgradeWantAll(t, "verbs, flags and shorthands", 80, list(rig.Release(t)), list(rig.Current(t)))
}

func TestUpgradeKeepsConfigKeys(t *testing.T) {
	t.Parallel()
	release := rig.Release(t)
	everyKey := rig.TempFile(t, "foretile.yaml", upgradeFind(t, "internal/config/testdata/every-key.yaml", "(?s)(.+)")[0])
	server := httptest.NewTLSServer(nil) // for its certificate
	server.Close()
	key, err := x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	pair := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	for _, name := range []string{"cert.pem", "key.pem", "corporate.pem"} {
		if err := os.WriteFile(filepath.Join(filepath.Dir(everyKey), name), pair, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	list := func(build rig.Build) []string {
		result := build.Run(t, "check", "--offline", "--config", everyKey)
		var settings map[string]any
		if err := yaml.Unmarshal([]byte(result.Stdout), &settings); err != nil || result.Code != 0 {
			t.Fatalf("%s: %v: %+v", build.Path, err, result)
		}
		return upgradeFields("", settings)
	}
	released := list(release)
	documented := upgradeFind(t, "docs/configuration.md", "(?m)^\\| `(\\S+)` \\|[^|]*\\| (?:restart|reload) \\|")
	for _, key := range documented {
		if !strings.Contains(strings.Join(released, "\n"), "."+key+" (") {
			t.Errorf("the release documents %s, and this test does not see it", key)
		}
	}
	upgradeWantAll(t, "config keys", len(documented), released, list(rig.Current(t)))
}

// upgradeSurface is what a proxy shows on its listeners.
type upgradeSurface struct{ routes, fields, metrics []string }

func TestUpgradeKeepsRoutesFieldsAndMetrics(t *testing.T) {
	t.Parallel()
	const config = `
origin: $GEO/geoserver
layers: {default: {url: "$TILES/streets/{z}/{x}/{y}{r}.png", params: [do], attribution: Us}}
cache: {redis: {timeout: 30s}}`
	release, redis := rig.Release(t), rig.StartRedis(t)
	expanded := newUpgradeScene(t, config).expand(config)
	proxy := release.Serve(t, expanded, "--redis", redis.URL, "--disk", t.TempDir())
	upgradeAwaitDiscovery(t, proxy, config, 0)
	// Some fields appear only once Redis has sent a tile, so another proxy puts one there for each build.
	neighbour := release.Serve(t, expanded, "--redis", redis.URL)
	for z := range 2 {
		neighbour.Get(fmt.Sprintf("/%d/0/0.png?do=share", z))
	}
	rig.Eventually(t, "tiles to reach Redis", func() bool { return neighbour.Tier("redis").Writes >= 2 })

	released := upgradeSurvey(t, proxy, "/0/0/0.png?do=share")
	proxy.Stop()
	proxy.Build = rig.Current(t)
	proxy.Start()
	current := upgradeSurvey(t, proxy, "/1/0/0.png?do=share")

	upgradeWantAll(t, "routes", 23, released.routes, current.routes)
	upgradeWantAll(t, "JSON fields", 150, released.fields, current.fields)
	upgradeWantAll(t, "metric series", 150, released.metrics, current.metrics)
	for _, name := range upgradeFind(t, "internal/metrics/metrics.go", `\.(?:gauge|counter|flag|histogram|value)\("(\w+)"`) {
		if !strings.Contains(strings.Join(released.metrics, "\n"), "# TYPE foretile_"+name+" ") {
			t.Errorf("the release has the metric %s, and this test does not see it", name)
		}
	}
	names := upgradeFind(t, "internal/stats/*.go", `json:"(\w+)`)
	for _, name := range slices.Concat(names, upgradeFind(t, "internal/admin/layers.go", `json:"(\w+)`), upgradeFind(t, "internal/admin/grids.go", `json:"(\w+)`)) {
		// replica_writes is left out until a second node holds a copy of a hot tile.
		if name != "replica_writes" && !strings.Contains(strings.Join(released.fields, "\n"), "."+name+" (") {
			t.Errorf("the release has the field %s, and this test does not see it", name)
		}
	}
}

// upgradeSurvey calls each route that the release's source and docs name.
func upgradeSurvey(t *testing.T, proxy *rig.Proxy, tileInRedis string) (s upgradeSurface) {
	proxy.Get(tileInRedis)
	proxy.Get("/topp:roads/0/0/0.png?time=" + fmt.Sprint(proxy.PID()))
	proxy.Get("/5/1/1.png?do=status:500")
	// This job is too slow to end, so the calls that cancel and resume it find the same state in both builds.
	const job = `{"layer": "default", "zoom": 9, "rate": 0.001}`
	var started upgradeJob
	upgradeCall(t, proxy, "POST", "/api/seed", job, &started)
	fill := strings.NewReplacer("{layer}", "default", "{z}", "5", "{x}", "16", "{y}", "11", "{id}", started.ID, "[@2x]", "@2x", "[.ext]", ".png",
		"L=&X=&Y=[&layer=]", "L=5&X=16&Y=11&layer=default", "…", "LAYER=default&TILEMATRIXSET=WebMercatorQuad&TILEMATRIX=5&TILEROW=11&TILECOL=16", "since=", "since=0")
	note := func(route string, answer rig.Answer) {
		if answer.Status >= http.StatusMultipleChoices && answer.Status != http.StatusConflict {
			t.Errorf("%s: %s gave %d %s", proxy.Build.Path, route, answer.Status, answer.Body)
		}
		s.routes = append(s.routes, fmt.Sprint(route, ": ", answer.Status, " ", answer.Header.Get("Content-Type")))
		var value any
		if json.Unmarshal(answer.Body, &value) == nil {
			s.fields = append(s.fields, upgradeFields(route+" ", value)...)
		}
	}
	for _, route := range upgradeFind(t, "docs/clients.md", "(?m)^\\| `(/[^`]*)` \\|") {
		note(route, proxy.Get(fill.Replace(route)))
	}
	bodies := map[string]string{"/api/seed": job, "/api/purge": `{"layer": "topp:mines"}`}
	for _, route := range upgradeFind(t, "internal/admin/*.go", `\.(Get|Post|Delete)\("(/[^"]*)",`) {
		method, path, _ := strings.Cut(route, " ")
		note(route, upgradeAdmin(t, proxy, strings.ToUpper(method), fill.Replace(path)+"?layer=default&zoom=5&x=16&y=11", bodies[path]))
	}
	for line := range strings.Lines(string(rig.Get(t, proxy.Admin+"/metrics").Body)) {
		if strings.HasPrefix(line, "# TYPE") {
			s.metrics = append(s.metrics, strings.TrimSpace(line))
		} else if strings.HasPrefix(line, "foretile_") {
			s.metrics = append(s.metrics, upgradeVersion.ReplaceAllString(line[:strings.LastIndexByte(line, ' ')], "version"))
		}
	}
	return s
}

var upgradeVersion = regexp.MustCompile(`version="[^"]*"`)

package config

import (
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"foretile/test/rig"
	"foretile/tile"
)

const xyz = "http://tiles/{z}/{x}/{y}.png"

func environment(pairs ...string) func(string) string {
	return func(name string) string {
		for i := 0; i < len(pairs); i += 2 {
			if pairs[i] == name {
				return pairs[i+1]
			}
		}
		return ""
	}
}

func mustParse(t testing.TB, text string, env ...string) *Config {
	t.Helper()
	c, err := Parse("test.yaml", []byte(text), environment(env...))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func everyKey(t testing.TB) string {
	t.Helper()
	data, err := os.ReadFile("testdata/every-key.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestEveryKeyReachesItsField(t *testing.T) {
	got := mustParse(t, everyKey(t))
	defaults := Default().Defaults
	defaults.TTL = []ZoomTTL{{0, tile.MaxZoom, 12 * time.Hour}}
	defaults.Headers = map[string]string{"User-Agent": "maps"}
	states := defaults
	states.TTL = []ZoomTTL{{0, tile.MaxZoom, 5 * time.Minute}}
	want := &Config{
		Listen: "0.0.0.0:80", PublicURL: "https://example.org/maps",
		TrustedProxies: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("::1/128")},
		TLS:            TLS{"cert.pem", "key.pem"},
		CORS:           CORS{[]string{"https://maps.example.org"}},
		Log:            Log{slog.LevelWarn, "json", "stdout"},
		Admin:          Admin{":9000", "SECRET-token"},
		Limits:         Limits{100, time.Second, 2 * time.Second, 3 * time.Second, 5 * time.Second, 4 * time.Second, PerClient{200, 0.5, time.Minute, []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}}},
		Origin:         "http://gis:8080/geoserver",
		Credentials:    Credentials{[]string{"X-User"}, []string{"session"}, []string{"sig"}},
		Defaults:       defaults,
		Layers: map[string]*LayerSettings{"Straßen 2": {
			URL:        "http://me:SECRET@{s}.tiles/{Z}/{x}/{y}{r}.png?key=SECRET",
			Subdomains: []string{"1", "2"}, MinZoom: 2, MaxZoom: 18, ZoomOffset: -1,
			Bounds: tile.Box{West: 5.9, South: 47.2, East: 15.1, North: 55.1},
			TTL:    []ZoomTTL{{0, 10, 7 * day}, {11, 22, time.Hour}},
			Stale:  2 * day, NegativeTTL: 30 * time.Second, IgnoreNoStore: true,
			Params:   []string{"time"},
			Headers:  map[string]string{"User-Agent": "maps", "Authorization": "Bearer SECRET"},
			Prefetch: new(false),
			Auth: &Auth{
				Keys: []Key{{Secret: "SECRET-1"}, {Secret: "007"}}, URL: "http://auth:9000/check?SECRET", TTL: 2 * time.Minute,
				Referers: []string{"maps.example.org", "*.example.org"},
				JWT:      JWT{Secrets: []string{"SECRET-of-at-least-thirty-two-bytes"}, Issuer: "id", Audience: "tiles", Algorithms: []string{"HS256"}},
			},
			Attribution: "© Example",
		}},
		Discovered: map[string]*LayerSettings{"topp:states": &states}, Archives: map[string]*LayerSettings{}, Supplied: map[string]*LayerSettings{},
		Upstream: Upstream{8, 100, 4, 5 * time.Second, 1 << 20, "corporate.pem"},
		Prefetch: Prefetch{"gudc", 0.5},
		Cache: Cache{Memory{512e6, "2q"}, Disk{"/var/cache/foretile", 3 << 29}, Redis{
			"maps", 50 * time.Millisecond,
			[]RedisNode{{"redis://:SECRET@a:6379", 1 << 30, 16}, {"redis+sentinel://h1:26379,h2:26379/master", 0, 64}},
			Replication{0.1, 5 * time.Minute},
		}},
		Watch: []Watch{
			{Postgres: "postgres://watcher:SECRET@db/gis", Rewarm: 500},
			{Directory: "/var/lib/imposm/expire", Layers: map[string]string{"streets": "streets"}, Soft: true},
			{Foretile: "http://parent:8090", Layers: map[string]string{"streets": "roads"}},
		},
		CDN: CDN{TagHeader: "xkey", TTL: 7 * day, Purge: CDNPurge{
			URL: "http://varnish/", Method: "PURGE", Headers: map[string]string{"Xkey-Purge": "{tags}"}, Body: "{tags}",
		}},
	}
	for _, layer := range want.Layers {
		layer.written.stale, layer.written.negativeTTL, layer.written.browserTTL = true, true, true
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got\n%s\nwant\n%s", revealed(t, got), revealed(t, want))
	}
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	in := Inputs{Getenv: environment("FORETILE_CONFIG", rig.TempFile(t, "foretile.yaml",
		"origin: http://file\nlisten: :1\nadmin: {listen: 11, token: file}\ncache: {memory: {size: 1MiB}, disk: {path: /file}, redis: {nodes: [file]}}"))}
	check := func(source, port, token string, memory int64, nodes int) {
		t.Helper()
		c, err := Load(in)
		if err != nil {
			t.Fatal(err)
		}
		got := []any{c.Origin, c.Listen, c.Admin, c.Cache.Memory.Size, c.Cache.Disk.Path, c.Cache.Redis.Nodes[0].URL, len(c.Cache.Redis.Nodes)}
		want := []any{"http://" + source, ":" + port, Admin{"127.0.0.1:1" + port, token}, memory, "/" + source, "redis://" + source, nodes}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
	check("file", "1", "file", 1<<20, 1)
	in.File = in.Getenv("FORETILE_CONFIG")
	in.Getenv = environment("FORETILE_CONFIG", "absent.yaml", "FORETILE_ORIGIN", "http://env", "FORETILE_LISTEN", ":2",
		"FORETILE_ADMIN_LISTEN", "12", "FORETILE_ADMIN_TOKEN", "${literal}", "FORETILE_MEMORY", "2m", "FORETILE_DISK", "/env",
		"FORETILE_REDIS", "redis://env,redis+cluster://a,b redis://c")
	check("env", "2", "${literal}", 2<<20, 3)
	in.Origin, in.Listen, in.AdminListen, in.Memory, in.Disk = "http://flag", "3", "127.0.0.1:13", "3 MiB", "/flag"
	in.Redis = []string{"redis://flag", "other:6379"}
	check("flag", "3", "${literal}", 3<<20, 2)
}

func TestTemplateOriginIsTheDefaultLayer(t *testing.T) {
	file := rig.TempFile(t, "foretile.yaml", "defaults: {stale: 1h}\nlayers: {default: {zoom: 1-5}}")
	fromFlag, err := Load(Inputs{File: file, Origin: xyz, Getenv: environment()})
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []*Config{fromFlag, mustParse(t, "origin: "+xyz+"\nlayers: {default: {zoom: 1-5}}\ndefaults: {stale: 1h}")} {
		if l := c.Layers["default"]; c.Origin != "" || l.URL != xyz || l.Stale != time.Hour || l.MaxZoom != 5 {
			t.Errorf("origin %q, layer %+v", c.Origin, l)
		}
	}
}

func TestPathsAreRelativeToTheFile(t *testing.T) {
	file := rig.TempFile(t, "foretile.yaml", "origin: http://gis\nlog: {access: access.log}\ncache: {disk: {path: tiles}}")
	c, err := Load(Inputs{File: file, Getenv: environment()})
	if err != nil {
		t.Fatal(err)
	}
	if dir := filepath.Dir(file); c.Cache.Disk.Path != filepath.Join(dir, "tiles") || c.Log.Access != filepath.Join(dir, "access.log") {
		t.Errorf("got %q and %q", c.Cache.Disk.Path, c.Log.Access)
	}
}

func TestLoadNamesTheSourceOfAProblem(t *testing.T) {
	for want, in := range map[string]Inputs{
		"nothing to serve":                               {},
		"absent.yaml: cannot read the config file":       {File: "absent.yaml"},
		"--memory: cache.memory.size: the number needs":  {Origin: xyz, Memory: "512"},
		"FORETILE_MEMORY: cache.memory.size: not a size": {Origin: xyz, Getenv: environment("FORETILE_MEMORY", "lots")},
		"--admin-listen: admin.listen: other machines":   {Origin: xyz, AdminListen: ":8091"},
		"--listen: listen: listen and admin.listen":      {Origin: xyz, Listen: ":8091"},
		"--redis: cache.redis.nodes[0].url: write":       {Origin: xyz, Redis: []string{"http://a"}},
		"ORIGIN: this looks like a config file":          {Origin: "/etc/foretile/foretile.yaml"},
		"ORIGIN: the URL must start with":                {Origin: "localhost:8080/geoserver"},
		"ORIGIN: layers.default.url: the URL needs {z}":  {Origin: "http://tiles/{z}/{x}.png"},
		".yaml:2: tls.cert: cannot read the file":        {Origin: xyz, File: rig.TempFile(t, "foretile.yaml", "tls:\n  cert: a.pem\n  key: b.pem")},
		".yaml:1: tls: cert and key must be a matching":  {Origin: xyz, File: rig.TempFile(t, "foretile.yaml", "tls: {cert: foretile.yaml, key: foretile.yaml}")},
		"upstream.ca_file: the file holds no PEM":        {Origin: xyz, File: rig.TempFile(t, "foretile.yaml", "upstream: {ca_file: foretile.yaml}")},
	} {
		if in.Getenv == nil {
			in.Getenv = environment()
		}
		if _, err := Load(in); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestLayersDoNotShareWhatTheyChange(t *testing.T) {
	c := mustParse(t, `
origin: http://gis
x-shared: &shared {stale: 1h, zoom: 1-2}
layers:
  a: {<<: *shared, zoom: 3-4, headers: {referer: "", x-a: a}, auth: false}
  b:
defaults: {headers: {Referer: r}, auth: {keys: k}}
`)
	a, b := c.Discovered["a"], c.Discovered["b"]
	if a.Stale != time.Hour || a.MinZoom != 3 || a.Auth != nil || !reflect.DeepEqual(a.Headers, map[string]string{"X-A": "a"}) {
		t.Errorf("a is %+v", a)
	}
	if !reflect.DeepEqual(*b, c.Defaults) || b.Auth.Keys[0].Secret != "k" || !reflect.DeepEqual(b.Headers, map[string]string{"Referer": "r"}) {
		t.Errorf("b is %+v", b)
	}
}

func TestEnvironmentInValues(t *testing.T) {
	for written, want := range map[string]string{
		"${A}": "a: #b", "x${A}${B:-y}": "xa: #by", "$${A}": "${A}", "$A": "$A", "${C}": "${A}", "${B:-}": "",
	} {
		if got := mustParse(t, "origin: http://gis\nadmin:\n  token: "+written, "A", "a: #b\n", "C", "${A}").Admin.Token; got != want {
			t.Errorf("%s gave %q, want %q", written, got, want)
		}
	}
}

func restartKeys(running, loaded *Config) []string {
	_, keys := Reloaded(running, loaded)
	return keys
}

func TestAReloadLeavesEveryRestartKeyAlone(t *testing.T) {
	loaded := mustParse(t, everyKey(t))
	next, keys := Reloaded(Default(), loaded)
	if changed := restartKeys(Default(), next); len(changed) > 0 || len(keys) < 10 {
		t.Errorf("a reload would change %q, and names %q", changed, keys)
	}
	if next.Upstream.MaxRequests != loaded.Upstream.MaxRequests {
		t.Error("a reload lost upstream.max_requests")
	}
}

func TestRestartKeys(t *testing.T) {
	const base = "origin: http://gis?a\n"
	running := mustParse(t, base)
	for text, want := range map[string]string{
		base: "",
		base + "log: {level: debug, access: stdout}\nadmin: {token: t}\nupstream: {max_requests: 1}\nprefetch: {budget: 1}\nlayers: {a: }": "",
		"origin: http://gis?b":                                       "origin",
		base + "tls: {cert: a, key: b}\nlisten: 1":                   "tls listen",
		base + "fast_path: no\nlog: {format: json}":                  "fast_path log.format",
		base + "admin: {listen: 1}\nlimits: {idle_timeout: 1s}":      "admin.listen limits.idle_timeout",
		base + "upstream: {ca_file: a}\nprefetch: {model: none}":     "upstream.ca_file prefetch.model",
		base + "cache: {memory: {size: 1GB}, redis: {nodes: [a:1]}}": "cache.memory.size cache.redis.nodes",
	} {
		if got := strings.Join(restartKeys(running, mustParse(t, text)), " "); got != want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
	if got := restartKeys(mustParse(t, base+"tls: {cert: a, key: b}"), mustParse(t, base+"tls: {cert: c, key: d}")); got != nil {
		t.Errorf("new certificates need a restart of %v", got)
	}
}

func TestLayersAreSortedByWhereTheirTilesComeFrom(t *testing.T) {
	const text = "origin: http://gis\nlayers:\n  own: http://t/{z}/{x}/{y}\n  found: {stale: 1h}\n  drawn: {stale: 2h}"
	c, err := Parse("f", []byte(text), nil, "drawn", "unmentioned")
	if err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprint(slices.Sorted(maps.Keys(c.Layers)), slices.Sorted(maps.Keys(c.Discovered)), slices.Sorted(maps.Keys(c.Supplied)))
	if got != "[own] [found] [drawn unmentioned]" || c.Supplied["drawn"].Stale != 2*time.Hour {
		t.Errorf("got %s", got)
	}
	if _, err := Parse("f", []byte(text), nil, "own"); err == nil || !strings.Contains(err.Error(), "f:3: layers.own") {
		t.Errorf("a url for a supplied layer gave %v", err)
	}
}

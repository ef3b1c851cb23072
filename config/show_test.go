package config

import (
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"
)

func printed(t testing.TB, c *Config) string {
	t.Helper()
	var out strings.Builder
	if err := c.Print(&out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func revealed(t testing.TB, c *Config) string {
	t.Helper()
	text, err := yaml.Dump(c.schema().show(view{reveal: true}, ""))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestShownValuesReadBack(t *testing.T) {
	c := mustParse(t, everyKey(t))
	again := mustParse(t, revealed(t, c))
	// Defaults are shown too, and so count as written when they are read back.
	c.Defaults.written = again.Defaults.written
	for _, layer := range slices.Concat(slices.Collect(maps.Values(c.Layers)), slices.Collect(maps.Values(c.Discovered))) {
		layer.written = again.Defaults.written
	}
	if !reflect.DeepEqual(c, again) {
		t.Errorf("got\n%s\nwant\n%s", revealed(t, again), revealed(t, c))
	}
}

func TestAWrittenDefaultCountsAsChosen(t *testing.T) {
	c := mustParse(t, `
defaults: {negative_ttl: 1m, browser_ttl: }
layers: {a: {url: "http://t/{z}/{x}/{y}", stale: 24h}}
`)
	if a := c.Layers["a"]; !a.HasStale() || !a.HasNegativeTTL() || a.HasBrowserTTL() || c.Defaults.HasStale() {
		t.Errorf("the layer has %+v, and the defaults %+v", a.written, c.Defaults.written)
	}
	c.Defaults.Stale = 0
	if !c.Defaults.HasStale() {
		t.Error("a value that a program sets does not count")
	}
}

func TestPrintHidesSecrets(t *testing.T) {
	out := printed(t, mustParse(t, everyKey(t)))
	if strings.Contains(out, "SECRET") || !strings.Contains(out, "url: http://REDACTED@{s}.tiles/{Z}/{x}/{y}{r}.png?REDACTED\n") {
		t.Error(out)
	}
}

func TestPrintHidesTheEnvironment(t *testing.T) {
	out := printed(t, mustParse(t, `
origin: http://gis/${S}/{z}/{x}/{y}
defaults:
  attribution: ${S}
  bounds: ["${N}", 0, 1, 1]
  ttl: {1-2: "${N}s"}
  params: [a, "${UNSET:-SECRET}"]
layers:
  own: {url: "${URL}", attribution: mine}
cache: {redis: {nodes: ["redis://${S}"]}}
`, "S", "SECRET", "N", "77", "URL", "http://SECRET/{z}/{x}/{y}"))
	if strings.Contains(out, "SECRET") || strings.Contains(out, "77") {
		t.Error(out)
	}
	for _, want := range []string{"url: http://gis/${S}/{z}/{x}/{y}", "attribution: mine", "url: ${URL}", "url: redis://${S}"} {
		if !strings.Contains(out, want) {
			t.Errorf("no %q in\n%s", want, out)
		}
	}
}

func TestShownURLsHideTheEnvironment(t *testing.T) {
	c := mustParse(t, `
origin: http://gis/${S}/wmts?key=SECRET
layers: {"a b": "http://t/${S}/{z}/{x}/{y}"}
`, "S", "SECRET")
	if got := c.ShownOrigin() + " " + c.ShownURL("a b"); got != "http://gis/${S}/wmts?REDACTED http://t/${S}/{z}/{x}/{y}" {
		t.Error(got)
	}
}

func TestAMessageShowsOnlyThePublicParametersOfAnOrigin(t *testing.T) {
	for text, want := range map[string]string{
		"http://gis/mapserv?map=wrld":                                      "http://gis/mapserv?map=wrld",
		"http://gis/ows/?MAP=/srv/a.qgs&SERVICE=WMS&":                      "http://gis/ows/?MAP=/srv/a.qgs&SERVICE=WMS",
		"http://me:SECRET@gis/?who=SECRET&map=a&SECRET#SECRET":             "http://REDACTED@gis/?map=a&REDACTED",
		"http://gis/?map=a;key=SECRET":                                     "http://gis/?REDACTED",
		"http://gis/#?map=SECRET":                                          "http://gis/?REDACTED",
		"http://me:1?map=SECRET&a@gis":                                     "http://REDACTED",
		"http://gis/?map=${S}&version=${UNSET:-SECRET}":                    "http://gis/?map=${S}&version=${UNSET}",
		"http://gis/?map=SECRET\ndefaults: {secret_params: [MAP]}":         "http://gis/?REDACTED",
		"http://gis/?map=a&service=SECRET\ncredentials: {params: service}": "http://gis/?map=a&REDACTED",
	} {
		if got := mustParse(t, "origin: "+text, "S", "SECRET").ShownOrigin(); got != want {
			t.Errorf("%s is shown as %s, want %s", text, got, want)
		}
	}
}

func TestHidingOfURLs(t *testing.T) {
	for raw, want := range map[string]string{
		"http://gis/geoserver":          "http://gis/geoserver",
		"http://t/{z}/{x}/{y}@2x.png?k": "http://t/{z}/{x}/{y}@2x.png?REDACTED",
		"redis://:p/a@ss@host:1/0":      "redis://REDACTED@host:1/0",
		"redis://:pa?ss@host":           "redis://REDACTED",
		"user:pass@host":                "REDACTED@host",
	} {
		if got := hideURL(raw); got != want {
			t.Errorf("%s gave %s, want %s", raw, got, want)
		}
	}
}

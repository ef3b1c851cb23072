package config

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

const twoOrigins = `
defaults: {ttl: 2h, headers: {X-Team: "${TEAM}"}}
upstream: {max_requests: 20, timeout: 5s}
credentials: {cookies: [SID]}
origins:
  city:
    url: http://gis/geoserver?authkey=${KEY}
    upstream: {max_requests: 8}
    credentials: {headers: [X-User]}
    defaults: {stale: 1m, attribution: "${KEY}"}
  state: http://wms/ows
  base: "http://tiles/${KEY}/{z}/{x}/{y}.png"
layers:
  "city/topp:roads": {ttl: 1h}
  city/extra: "http://gis/extra/{z}/{x}/{y}.png"
`

func parseOrigins(t *testing.T, text string) *Config {
	t.Helper()
	c, err := Parse("f.yaml", []byte(text), func(name string) string { return "hush-" + name })
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestNamedOriginsInheritWhatTheyDoNotSet(t *testing.T) {
	c := parseOrigins(t, twoOrigins)
	city, state, base := c.ForOrigin("city"), c.ForOrigin("state"), c.ForOrigin("base")
	if city.Upstream.MaxRequests != 8 || city.Upstream.Timeout != 5*time.Second || state.Upstream.MaxRequests != 20 {
		t.Errorf("upstream: city %+v, state %+v", city.Upstream, state.Upstream)
	}
	if !slices.Equal(city.Credentials.Headers, []string{"X-User"}) || !slices.Equal(city.Credentials.Cookies, []string{"SID"}) ||
		!slices.Equal(state.Credentials.Headers, []string{"Authorization"}) {
		t.Errorf("credentials: city %+v, state %+v", city.Credentials, state.Credentials)
	}
	roads := city.Discovered["topp:roads"]
	if ttl, _ := roads.TTLAt(3); ttl != time.Hour || roads.Stale != time.Minute || roads.Headers["X-Team"] != "hush-TEAM" {
		t.Errorf("city/topp:roads: %+v", roads)
	}
	if state.Origin != "http://wms/ows" || state.Defaults.Stale != defaultStale || city.Layers["extra"].Stale != time.Minute {
		t.Errorf("state: %+v", state)
	}
	if base.Origin != "" || base.Layers["default"].URL != "http://tiles/hush-KEY/{z}/{x}/{y}.png" {
		t.Errorf("a template as an origin gave %+v", base)
	}
	if len(c.Layers)+len(c.Discovered) != 0 || c.ForOrigin("other") != nil {
		t.Errorf("the root has the layers %v and %v", c.Layers, c.Discovered)
	}
}

func TestNamedOriginsAreShownWithoutSecrets(t *testing.T) {
	c := parseOrigins(t, twoOrigins)
	var shown bytes.Buffer
	if err := c.Print(&shown); err != nil {
		t.Fatal(err)
	}
	fmt.Fprintln(&shown, c.ForOrigin("city").ShownOrigin(), c.ForOrigin("base").ShownURL("default"))
	if text := shown.String(); strings.Contains(text, "hush") || !strings.Contains(text, "city/topp:roads") || !strings.Contains(text, "http://tiles/${KEY}/{z}") {
		t.Errorf("shown as\n%s", text)
	}
}

func TestOriginsThatCannotBeRightAreRefused(t *testing.T) {
	var many strings.Builder
	for i := range maxOrigins + 1 {
		fmt.Fprintf(&many, "  o%d: http://a\n", i)
	}
	const template = `"http://t/{z}/{x}/{y}.png"`
	for text, want := range map[string]string{
		"origins:\n  city: http://a\n  City: http://b":                             "f.yaml:3: origins.City: this key is already set on line 2",
		"origins:\n  city: http://a\nlayers:\n  city: " + template:                 `f.yaml:2: origins.city: the layer "city" (f.yaml:4) also claims the path /city: rename`,
		"origin: http://a/geoserver/wms\norigins:\n  geoserver: http://b":          "f.yaml:3: origins.geoserver: origin (f.yaml:1) also claims the path /geoserver: rename",
		"origins:\n  tile: http://a":                                               "f.yaml:2: origins.tile: /tile is one of foretile's own paths: rename",
		"origins:\n  a/b: http://a":                                                "f.yaml:2: origins: not an origin's name",
		"origins:\n  12: http://a":                                                 "f.yaml:2: origins: not an origin's name",
		"origins:\n  url: http://a":                                                "f.yaml:2: origins.url: this is an origin's setting",
		"origins:\n  city:":                                                        "f.yaml:2: origins.city: needs a url",
		"origins:\n  - http://a":                                                   "f.yaml:2: origins: expected each origin's name",
		"origins:\n  city: ftp://a":                                                "f.yaml:2: origins.city.url: ",
		"origins:\n  city: http://a\nlayers:\n  roads: {ttl: 1h}":                  `f.yaml:4: layers.roads: has no url: add one, or start the name with that of a map server under origins and a slash, as in "city/LAYER"`,
		"origins:\n  city: http://a\nlayers:\n  city/a/b: " + template:             "cannot hold /",
		"origins:\n  city: " + template + "\nlayers:\n  city/default: " + template: "f.yaml:2: origins.city.url: a template here is the url of the layer city/default",
		"origins:\n" + many.String():                                               "at most 256 origins",
	} {
		if _, err := Parse("f.yaml", []byte(text), nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.90q gave %v, want %q", text, err, want)
		}
	}
}

package config

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
)

const longSecret = "SECRET-of-at-least-thirty-two-bytes"

func TestKeysMayHaveNames(t *testing.T) {
	for text, want := range map[string][]Key{
		"a":                          {{"", "a"}},
		"{app: a, Other App: 007}":   {{"app", "a"}, {"Other App", "007"}},
		"{app: [old, new]}":          {{"app", "old"}, {"app", "new"}},
		"[{app: a}, b, {app: more}]": {{"app", "a"}, {"", "b"}, {"app", "more"}},
	} {
		c := mustParse(t, "origin: http://gis\ndefaults: {auth: {keys: "+text+"}}")
		if got := c.Defaults.Auth.Keys; !reflect.DeepEqual(got, want) {
			t.Errorf("%s gave %v", text, got)
		}
	}
}

func TestAnIPv4NetworkMayBeWrittenAsIPv6(t *testing.T) {
	c := mustParse(t, "origin: http://gis\nlimits: {per_client: {exempt: ['::ffff:10.1.0.0/104', '::ffff:10.0.0.1', '::/0']}}")
	if got := fmt.Sprint(c.Limits.PerClient.Exempt); got != "[10.0.0.0/8 10.0.0.1/32 ::/0]" {
		t.Error(got)
	}
}

func TestPrintShowsTheNamesOfKeysAndNoSecret(t *testing.T) {
	var shown strings.Builder
	c := mustParse(t, "origin: http://gis\ndefaults: {auth: {keys: {app: SECRET}, jwt: {secret: "+longSecret+"}}}")
	if err := c.Print(&shown); err != nil || strings.Contains(shown.String(), "SECRET") || !strings.Contains(shown.String(), "{app: REDACTED}") {
		t.Errorf("%v\n%s", err, shown.String())
	}
}

func TestASlipInAuthNeverOpensALayer(t *testing.T) {
	for rule, want := range map[string]string{
		"{keys: {SECRET}}":                                         "has no value",
		"{keys: {a: SECRET, b: SECRET}}":                           "listed under another name",
		"{keys: {'SECRET+': app}}":                                 "a key's name is",
		"{keys: [{name: app, key: SECRET}]}":                       "cannot be a key's name",
		"{keys: [{id: app, Secret: SECRET}]}":                      "cannot be a key's name",
		"{keys: {app: SECRET, referers: [a.org]}}":                 "cannot be a key's name",
		"{keys: [], referers: a.org}":                              "only referers",
		"{url: , referers: a.org}":                                 "only referers",
		"{jwt: , referers: a.org}":                                 "exactly one of secret and jwks_url",
		"{jwt: {issuer: id}, keys: SECRET}":                        "exactly one of secret and jwks_url",
		"{jwt: {secret: SECRET}}":                                  "at least 32 characters",
		"{jwt: {secret: '" + longSecret + "', algorithms: HS512}}": "at least 64 characters",
		"{jwt: {secret: '" + longSecret + "', algorithms: RS256}}": "needs a public key",
		"{jwt: {secret: '-----BEGIN " + longSecret + "'}}":         "PEM key",
		"{jwt: {jwks_url: 'http://id', algorithms: HS256}}":        "needs a secret",
		"{jwt: {jwks_url: 'http://id', algorithms: none}}":         "must be among",
		"{jwt: {jwks_url: 'http://id', audience: ''}}":             "not empty",
		"{referers: 'a.org/maps'}":                                 "the host alone",
		"{referers: 'a.org, b.org'}":                               "its own item",
		"{referers: '*'}":                                          "its own item",
		"{referers: 'a*.org'}":                                     "its own item",
	} {
		_, err := Parse("test.yaml", []byte("origin: http://gis\ndefaults: {auth: "+rule+"}"), nil)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%s gave %v, want %q", rule, err, want)
		}
	}
}

package config

import (
	"strings"
	"testing"
)

func TestACDNThatCannotWorkNamesTheFix(t *testing.T) {
	const tagged = "tag_header: xkey, purge: "
	for want, text := range map[string]string{
		"cdn.tag_header: write Surrogate-Key":          "tag_header: SECRET",
		"cdn.purge: needs url":                         tagged + `{headers: {a: "{tags}"}}`,
		"cdn.purge: the CDN would have no tags":        `purge: {url: "http://cdn/SECRET/{tags}"}`,
		"cdn.purge: does not say where the tags go":    tagged + `{url: "http://cdn/SECRET", body: "SECRET {tag}"}`,
		"cdn.purge.url: the URL is malformed":          tagged + `{url: "http://{tags}/SECRET"}`,
		"cdn.purge.url: what follows #":                tagged + `{url: "http://cdn/SECRET#{tags}"}`,
		"cdn.purge.url: Fastly takes only one tag":     tagged + `{url: "https://api.fastly.com/service/SECRET/purge/{tags}"}`,
		"cdn.purge.method: write an HTTP method":       tagged + `{url: "http://cdn/{tags}", method: "PURGE /SECRET"}`,
		"cdn.purge.body: this is not valid JSON":       tagged + `{url: "http://cdn", body: "{SECRET: [{tags}]}"}`,
		"cdn.purge.body: expected a single value":      tagged + `{url: "http://cdn", body: {"tags": ["{tags}"]}}`,
		"cdn.purge.headers.A: expected a single value": tagged + `{url: "http://cdn", headers: {a: {tags}}}`,
	} {
		_, err := Parse("test.yaml", []byte("origin: http://gis\ncdn: {"+text+"}"), nil)
		if err == nil || !strings.HasPrefix(err.Error(), "test.yaml:2: "+want) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%s\n gave %v\n want %s", text, err, want)
		}
	}
}

func TestACDNsTokensAreNotPrinted(t *testing.T) {
	for _, url := range []string{"https://cdn/SECRET/{tags}", "https://me:SECRET@cdn?t=SECRET", "https://cdn/${UNSET:-SECRET}", "${URL}"} {
		c := mustParse(t, "origin: http://gis\ncdn: {tag_header: cache_tag, purge: {method: purge, url: '"+url+"', headers: {a: SECRET}, body: 'SECRET {tags}'}}", "URL", "http://cdn/SECRET")
		if text := printed(t, c); strings.Contains(text, "SECRET") || !strings.Contains(text, "tag_header: Cache-Tag") || !strings.Contains(text, "method: PURGE") {
			t.Errorf("%s is printed as\n%s", url, text)
		}
	}
}

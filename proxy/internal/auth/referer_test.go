package auth

import (
	"net/url"
	"strings"
	"testing"
)

func TestReferersMatchTheParsedHost(t *testing.T) {
	g := newGuard(t, `{referers: [maps.example.org, "*.example.net", "localhost:3000", "https://Bücher.example/", "[::1]"]}`, nil)
	for _, c := range []struct {
		origin, referer string
		allowed         bool
	}{
		{"https://maps.example.org", "", true},
		{"", "http://MAPS.example.org.:8080/a?b", true},
		{"", "https://maps.example.org/100%/map", true},
		{"", "https://maps.example.org:1@evil.test/", false},
		{"null", "https://a.b.example.net/", true},
		{"http://localhost:3000", "https://evil.test/", true},
		{"https://xn--bcher-kva.example", "", true},
		{"http://[::1]:8000", "", true},
		{"https://evil.test", "https://maps.example.org/", false},
		{"http://localhost:3001", "", false},
		{"", "https://example.net/", false},
		{"", "https://evilexample.net/", false},
		{"", "https://maps.example.org.evil.test/", false},
		{"", "https://maps.example.org@evil.test/", false},
		{"", "https://evil.test/maps.example.org", false},
		{"", "https://evil.test/?https://a.example.net", false},
		{"", "maps.example.org", false},
		{"null", "", false},
		{"", "", false},
	} {
		if got := g.Check(Credentials{Site: SiteOf(c.origin, c.referer)}, Recall, g.roads).Decision; (got == Allowed) != c.allowed {
			t.Errorf("%+v: the decision is %d", c, got)
		}
	}
}

func TestReferersNarrowKeysAndNeverReplaceThem(t *testing.T) {
	ours, theirs := SiteOf("https://example.org", ""), SiteOf("https://evil.test", "")
	for _, c := range []struct {
		rule  string
		given Credentials
		want  Result
	}{
		{"{referers: example.org, keys: {app: k}}", Credentials{Site: ours}, Result{Decision: Unauthorized}},
		{"{referers: example.org, keys: {app: k}}", Credentials{Site: ours, Key: "k"}, Result{Decision: Allowed, Holder: Holder{Key: "app"}}},
		{"{referers: example.org, keys: {app: k}}", Credentials{Key: "k"}, Result{Decision: Allowed, Holder: Holder{Key: "app"}}},
		{"{referers: example.org, keys: {app: k}}", Credentials{Site: theirs, Key: "k"}, Result{Decision: WrongSite, Holder: Holder{Key: "app"}}},
		{"{referers: [example.org, none]}", Credentials{}, Result{Decision: Allowed}},
		{"{referers: [example.org, none]}", Credentials{Site: SiteOf("http://none", "")}, Result{Decision: WrongSite}},
		{"{referers: example.org}", Credentials{AnySite: true}, Result{Decision: Allowed}},
	} {
		g := newGuard(t, c.rule, nil)
		if got := g.Check(c.given, Recall, g.roads); got != c.want {
			t.Errorf("%s with %+v: got %+v", c.rule, c.given, got)
		}
	}
}

func FuzzReferer(f *testing.F) {
	for _, seed := range []string{"https://a.example.org/", "http://[a.example.org]", "//x.example.org:", `http://evil.test\.example.org`, "http://[::1%25.example.org]"} {
		f.Add(seed)
	}
	g := newGuard(f, `{referers: "*.example.org"}`, nil)
	f.Fuzz(func(t *testing.T, referer string) {
		if g.Check(Credentials{Site: SiteOf("", referer)}, Recall, g.roads).Decision != Allowed {
			return
		}
		site, err := url.Parse(referer)
		if err == nil && !strings.HasSuffix(strings.TrimSuffix(strings.ToLower(site.Hostname()), "."), ".example.org") {
			t.Errorf("%q is allowed", referer)
		}
	})
}

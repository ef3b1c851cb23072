package redis

import (
	"log/slog"
	"reflect"
	"strings"
	"testing"

	"foretile/config"
)

var goodURLs = map[string]struct {
	name string
	want address
}{
	"redis://Cache":               {"cache:6379", address{hosts: []string{"cache:6379"}}},
	" REDIS://[::1]/2/ ":          {"[::1]:6379/2", address{hosts: []string{"[::1]:6379"}, db: 2}},
	"rediss://u:p%2F@ss@a:1":      {"a:1", address{secure: true, hosts: []string{"a:1"}, username: "u", password: "p/@ss"}},
	"redis://secret@a:1/0?name=x": {"x", address{hosts: []string{"a:1"}, password: "secret"}},
	"redis+sentinel://b,a:1/m/3":  {"a:1,b:26379/m/3", address{topology: sentinel, hosts: []string{"b:26379", "a:1"}, master: "m", db: 3}},
	"rediss+cluster://:p@b:2,a":   {"a:6379,b:2", address{topology: cluster, secure: true, hosts: []string{"b:2", "a:6379"}, password: "p"}},
}

func TestParseAddress(t *testing.T) {
	for url, c := range goodURLs {
		got, err := parseAddress(url)
		must(t, err)
		name := got.name()
		if got.options = nil; name != c.name || !reflect.DeepEqual(*got, c.want) {
			t.Errorf("%s: got %s, %+v", url, name, got)
		}
	}
}

func TestBadNodesAreNamedWithoutTheirSecrets(t *testing.T) {
	for urls, want := range map[string]string{
		"a:6379":                           "must start with",
		"http://:SECRET@a":                 "must start with",
		"redis://":                         "needs a host",
		"redis://::1":                      "brackets",
		"redis://u:SECRET":                 "port",
		"redis://u:SECRET/x@a":             "%2F",
		"redis://u:SECRET?x@a":             "%3F",
		"redis://u:SECRET%@a":              "%25",
		"redis://a,b":                      "separate nodes",
		"redis://a/SECRET":                 "database number",
		"redis://a?password=SECRET":        "options can be",
		"redis://a?ca_file=x":              "need TLS",
		"rediss://a?cert_file=x":           "go together",
		"rediss://a?ca_file=absent.pem":    "absent.pem",
		"rediss://a?ca_file=address.go":    "no PEM",
		"redis+sentinel://a":               "master's name",
		"redis+cluster://a/1":              "only database 0",
		"redis://a redis://:SECRET@A:6379": "entry 2: a:6379 is listed twice",
	} {
		var nodes []config.RedisNode
		for url := range strings.FieldsSeq(urls) {
			nodes = append(nodes, config.RedisNode{URL: url})
		}
		_, err := Open(Options{Redis: settingsFor(nodes...), Log: slog.Default()})
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(strings.ToUpper(err.Error()), "SECRET") {
			t.Errorf("%s: got %v, want %q", urls, err, want)
		}
	}
}

func FuzzParseAddress(f *testing.F) {
	for url := range goodURLs {
		f.Add(url)
	}
	f.Fuzz(func(t *testing.T, url string) {
		a, err := parseAddress(url)
		if err == nil && (a.name() == "" || len(a.hosts) == 0 || strings.Contains(strings.Join(a.hosts, ""), "@")) {
			t.Errorf("%q gave %+v", url, a)
		}
	})
}

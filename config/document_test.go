package config

import (
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func TestFileAsPeopleSaveIt(t *testing.T) {
	clean := everyKey(t)
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		text, err := unicode.UTF16(order, bom).NewEncoder().String(clean)
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	indent := func(with string) string {
		return regexp.MustCompile(`(?m)^ +`).ReplaceAllStringFunc(clean, strings.NewReplacer("  ", with).Replace)
	}
	want := mustParse(t, clean)
	for name, text := range map[string]string{
		"BOM and CRLF":       "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":                 strings.ReplaceAll(clean, "\n", "\r"),
		"UTF-16LE":           utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":           utf16(unicode.BigEndian, unicode.UseBOM),
		"Latin-1 comment":    "# f\xfcr Karten\n" + clean,
		"tabs":               indent("\t"),
		"no-break spaces":    indent("\u00a0\u00a0"),
		"trailing blanks":    strings.ReplaceAll(clean, "\n", " \t\n\t\n"),
		"pasted from a page": "```yaml\n" + clean + "```\n",
		"document markers":   "---\n" + clean + "---\n",
		"case and separator": strings.NewReplacer("max_requests", "Max-Requests", "ttl", "TTL", "json", "JSON").Replace(clean),
		"lists as text":      strings.NewReplacer("[5.9, 47.2, 15.1, 55.1]", "5.9,47.2,15.1,55.1", "2-18", "[2, 18]", "[time]", "time").Replace(clean),
	} {
		if got, err := Parse("test.yaml", []byte(text), nil); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: another result; error %v", name, err)
		}
	}
}

// Each mistake starts on line 2, after a line that makes the file complete.
var mistakes = map[string]string{
	"lisen: :80":                                      `2: lisen: unknown key: did you mean "listen"?`,
	"cache:\n  memory:\n    sise: 1GB":                `4: cache.memory.sise: unknown key: did you mean "size"?`,
	"layers:\n  a.b:\n    tll: 1h":                    `4: layers."a.b".tll: unknown key: did you mean "ttl"?`,
	"memory: {size: 1GB}":                             "2: memory: unknown key here: it belongs at cache.memory",
	"defaults: {url: x}":                              "2: defaults.url: unknown key here: it belongs at layers.NAME.url",
	"watch: [{soft: true}]":                           "2: watch[0]: needs exactly one of postgres, directory and foretile",
	"watch:\n  directory: d\n  postgres: host=SECRET": "3: watch[0]: needs exactly one of",
	"watch: [{directory: d}]":                         "2: watch[0]: needs layers",
	"watch: [{directory: d, layers: {a: b}}]":         "2: watch[0]: only another proxy's layers can be renamed",
	"watch: [{postgres: 'mysql://u:SECRET@h'}]":       "2: watch[0].postgres: write postgres://",
	"watch: [{postgres: host=h, rewarm: -1}]":         "2: watch[0].rewarm: must be a whole number from 0 to 100000",
	"colour: red":                                     "2: colour: unknown key: the nearest is",
	"origin: http://other":                            "2: origin: this key is already set on line 1",
	"listen: http://SECRET:80":                        "2: listen: write host:port",
	"listen: :70000":                                  "2: listen: write host:port",
	"admin:\n  listen: 0.0.0.0:8091":                  "3: admin.listen: other machines could purge",
	"admin: {listen: 'gis:8091', token: ''}":          "2: admin.listen: other machines could purge",
	"admin:\n  token: #SECRET":                        "3: admin.token: has no value",
	"admin:\n  token: *SECRET":                        "3: not valid YAML (a value starts with * or &): put it in quotes",
	"admin:\n  token: &SECRET":                        "3: a value that starts with ! or & needs quotes",
	"admin:\n  token: !SECRET":                        "3: a value that starts with ! or & needs quotes",
	"admin:\n  token: @SECRET":                        "3: not valid YAML",
	"admin:\n  token: “SECRET”":                       "3: these are typographic quotes",
	"admin:\n  token: 'SECRET\nlisten: 80":            "3: not valid YAML",
	"admin:\n  token:SECRET":                          "3: admin: expected lines of key: value",
	"admin: {token: a,SECRET}":                        "2: admin: unknown key",
	"admin:\n  token: ${ABSENT}":                      "3: admin.token: the environment variable ABSENT is not set",
	"admin:\n  token: ${SECRET":                       "3: admin.token: ${ must be followed",
	"admin:\n  listen: 1\n\ttoken: SECRET":            "4: not valid YAML",
	"admin: {token: ${S}}":                            "put a value that holds {z} or ${NAME} in quotes",
	"cache: {memory: {size: '${S}'}}":                 "2: cache.memory.size: not a size",
	"cache:\n  memory:\n    size: 1,5GB":              "4: cache.memory.size: a comma in a number is ambiguous",
	"cache: {memory: {size: 0}}":                      "2: cache.memory.size: must be at least 1KiB",
	"cache: {memory: {policy: tinylru}}":              `2: cache.memory.policy: did you mean "tinylfu"?`,
	"cache: {memory: {policy: belady}}":               "2: cache.memory.policy: must be one of stat, ",
	"cache:\n  disk:\n    path: \"C:\\maps\"":         "put a value with backslashes in 'single quotes'",
	"cache: {disk: {path: \"C:\\tiles\"}}":            "2: cache.disk.path: the path has a control character",
	"cache: {redis: {nodes: [a, a]}}":                 "2: cache.redis.nodes[1]: has the same url as nodes[0]",
	"cache: {redis: {nodes: {capacity: 1g}}}":         "2: cache.redis.nodes[0]: needs a url",
	"upstream: {max_requests: 0}":                     "2: upstream.max_requests: must be a whole number from 1",
	"upstream: {timeout: 30}":                         "2: upstream.timeout: the number needs a unit",
	"prefetch: {budget: 25}":                          "2: prefetch.budget: must be a number from 0 to 10",
	"prefetch: {budget: NaN}":                         "2: prefetch.budget: must be a number from 0 to 10",
	"tls: {cert: a.pem}":                              "2: tls: needs both cert and key",
	"public_url: https://maps?SECRET":                 "2: public_url: give only the scheme, host and path",
	"trusted_proxies: [nginx]":                        "2: trusted_proxies[0]: write an IP address",
	"cors: {origins: [example.org]}":                  "2: cors.origins[0]: write",
	"cors:\n  origins: [*]":                           "3: not valid YAML (a value starts with * or &)",
	"defaults: {ttl: 2y}":                             "2: defaults.ttl: must be at most 400d",
	"defaults: {ttl: {0-10: 1h, 10-20: 2h}}":          "2: defaults.ttl.10-20: overlaps 0-10",
	"defaults: {zoom: 9-3}":                           "2: defaults.zoom: the zoom range is backwards: write 3-9",
	"defaults: {bounds: [1, 2, 3]}":                   "2: defaults.bounds: write four numbers",
	"defaults: {bounds: [1, 9, 3, 2]}":                "2: defaults.bounds: the box is empty",
	"defaults: {bounds: [0, 0, 2e6, 6e6]}":            "2: defaults.bounds: write degrees, not metres",
	"defaults:\n  params: time, style":                "3: defaults.params[0]: not a parameter's name",
	"defaults: {headers: {Bearer SECRET}}":            "2: defaults.headers: expected Name: value",
	"defaults: {headers: {A: \"SECRET\\nb\"}}":        "2: defaults.headers.A: a header's value must be one line",
	"defaults: {headers: {range: SECRET}}":            "2: defaults.headers.Range: foretile sets this header itself",
	"defaults:\n  auth:":                              "3: defaults.auth: needs keys, jwt, referers or url",
	"defaults: {auth: {keys: ['']}}":                  "2: defaults.auth.keys[0]: must be one line of text, and not empty",
	"defaults: {auth: SECRET}":                        "2: defaults.auth: expected lines of key: value",
	"layers:\n  - url: " + xyz:                        "3: layers: expected each layer's name as a key",
	"layers:\n  a:\n  url: " + xyz:                    "4: layers.url: this is a layer's setting",
	"layers:\n  a/b: " + xyz:                          `3: layers."a/b": the name is one part`,
	"layers:\n  Stra\xdfen: " + xyz:                   "3: this line is not UTF-8",
	"layers:\n  a: http://t/{z}/{x}?SECRET":           "3: layers.a.url: the URL needs {z}, {x} and {y}",
	"layers:\n  a: http://t/${z}/{x}/{y}":             "write {z}, {x} and {y} with no $",
	"layers:\n  a: {url: " + xyz + "}":                "put a value that holds {z} or ${NAME} in quotes",
	"---\nlisten: 80":                                 "3: a second YAML document starts here",
	"x-a: \x00":                                       "2: not valid YAML",
	"x-a: &a [*a]":                                    "2: nested more than 32 levels deep",

	"layers:\n  a:\n    url: http://{s}/{z}/{x}/{y}\n    subdomains: []": "5: layers.a.subdomains: the url has {s}",
}

func TestMistakesAreNamedAndSecretsAreNot(t *testing.T) {
	for text, want := range mistakes {
		_, err := Parse("test.yaml", []byte("origin: http://gis\n"+text), environment("S", "SECRET"))
		if want[0] <= '9' {
			want = "test.yaml:" + want
		}
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(strings.ToUpper(err.Error()), "SECRET") {
			t.Errorf("%q\n gave %v\n want %s", text, err, want)
		}
	}
}

func TestWholeFileProblems(t *testing.T) {
	bomb := "x-0: &a0 [a, a, a, a, a, a, a, a, a]\n"
	for i := 1; i < 12; i++ {
		bomb += fmt.Sprintf("x-%d: &a%[1]d [%s]\n", i, strings.Repeat(fmt.Sprintf("*a%d,", i-1), 9))
	}
	for want, text := range map[string]string{
		"nothing to serve":                   "# empty\n",
		"test.yaml:2: layers.a: has no url":  "layers:\n  a: {ttl: 1h}",
		"which has one already":              "origin: " + xyz + "\nlayers:\n  default: " + xyz,
		"may hold at most 1MiB":              strings.Repeat("#", maxFileSize+1),
		"more than 200000 values":            bomb,
		"nested more than 32 levels":         strings.Repeat("[", 40) + strings.Repeat("]", 40),
		"nested too deeply":                  strings.Repeat("[", maxFileSize),
		"and 10 more problems":               "trusted_proxies: [" + strings.Repeat("x,", 30) + "]",
		"test.yaml:2: fast_path: write true": "listen: x\nfast_path: x",
	} {
		if _, err := Parse("test.yaml", []byte(text), nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(everyKey(f))
	f.Add("origin: http://gis/${S}\nx-a: &a {ttl: 1h}\nlayers: {a: {<<: *a, attribution: '${S}'}}")
	for text := range mistakes {
		f.Add("origin: http://gis\n" + text)
	}
	const canary = "Zq9Canary"
	f.Fuzz(func(t *testing.T, text string) {
		c, err := Parse("test.yaml", []byte(text), environment("S", canary))
		var out string
		if err != nil {
			if out = err.Error(); !strings.HasPrefix(out, "test.yaml:") {
				t.Errorf("the error names no file: %s", out)
			}
		} else {
			out = printed(t, c)
		}
		if strings.Contains(out, canary) && !strings.Contains(text, canary) {
			t.Errorf("the environment is shown in\n%s", out)
		}
	})
}

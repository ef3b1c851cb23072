package config

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"
)

const projectRoot = ".."

func readProjectFile(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

// defaultOf returns a key's default as the reference writes it.
func defaultOf(t *testing.T, path string) string {
	c := mustParse(t, "origin: http://gis\nlayers: {a: {auth: {keys: k}}}\ncache: {redis: {nodes: [a]}}")
	target := Default().schema().find(path)
	for prefix, schema := range map[string]section{
		"layers.NAME.":       c.Defaults.schema(),
		"layers.NAME.auth.":  (&Auth{TTL: c.Discovered["a"].Auth.TTL}).schema(),
		"watch.":             new(Watch).schema(),
		"cache.redis.nodes.": (&RedisNode{MaxRequests: c.Cache.Redis.Nodes[0].MaxRequests}).schema(),
	} {
		if rest, ok := strings.CutPrefix(path, prefix); ok && schema.find(rest) != nil {
			target = schema.find(rest)
		}
	}
	shown := target.show(view{}, path)
	if shown == nil {
		return ""
	}
	text, err := yaml.Dump(shown)
	if err != nil {
		t.Fatal(err)
	}
	return strings.Trim(string(text), "'\"\n")
}

func TestReferenceMatchesTheCode(t *testing.T) {
	page := readProjectFile(t, projectRoot+"/docs/reference/configuration.md")
	documented := map[string][2]string{}
	for _, row := range regexp.MustCompile("(?m)^\\| `(\\S+)` \\|([^|]*)\\| (restart|reload) \\|").FindAllStringSubmatch(page, -1) {
		documented[row[1]] = [2]string{strings.Trim(row[2], " `"), row[3]}
	}
	fixed := restartKeys(Default(), mustParse(t, everyKey(t))) // which changes every key
	for _, path := range knownKeys() {
		name, want := strings.TrimPrefix(path, "layers.NAME."), [2]string{defaultOf(t, path), "reload"}
		if slices.Contains(fixed, path) || strings.HasPrefix(path, "cache.redis.nodes.") && slices.Contains(fixed, "cache.redis.nodes") {
			want[1] = "restart"
		}
		if documented[name] != want {
			t.Errorf("%s: the reference says %q, the code %q", name, documented[name], want)
		}
		delete(documented, name)
	}
	for name := range documented {
		t.Errorf("%s is in the reference but not in the code", name)
	}
	_, _ = Load(Inputs{Getenv: func(variable string) string {
		if !strings.Contains(page, "`"+variable+"`") {
			t.Errorf("%s is not in the reference", variable)
		}
		return ""
	}})
}

func TestEveryExampleLoads(t *testing.T) {
	getenv := func(name string) string {
		switch {
		case strings.Contains(name, "REDIS") && strings.HasSuffix(name, "URL"):
			return "redis://" + name
		case strings.HasSuffix(name, "_KEY"), name == "JWT_SECRET":
			return name + "-of-at-least-thirty-two-bytes"
		case name == "DATABASE_URL":
			return "postgres://db/gis"
		case strings.HasSuffix(name, "URL"), strings.HasSuffix(name, "ORIGIN"):
			return "http://example.org"
		}
		return "example"
	}
	block := regexp.MustCompile("(?ms)^ *```yaml\n(.*?)^ *```")
	examples := 0
	for _, pattern := range []string{"*.md", "docs/*.md", "docs/*/*.md", "docker/*.md", "test/bench/*.md"} {
		pages, _ := filepath.Glob(filepath.Join(projectRoot, pattern))
		for _, path := range pages {
			page := readProjectFile(t, path)
			for _, at := range block.FindAllStringSubmatchIndex(page, -1) {
				// Blank lines in front make an error's line number the page's.
				text := strings.Repeat("\n", strings.Count(page[:at[2]], "\n")) + page[at[2]:at[3]]
				if _, err := Parse(path, []byte(text), getenv); err != nil {
					t.Error(err)
				}
				examples++
			}
		}
	}
	if examples == 0 {
		t.Error("found no examples")
	}
}

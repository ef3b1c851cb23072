package config

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v4"

	"foretile/internal/matrixset"
	"foretile/internal/urltemplate"
)

const maxProblems = 20

var (
	reference = regexp.MustCompile(`\$\$\{|\$\{([A-Za-z_]\w*)(:-[^}]*)?\}|\$\{`)
	plainName = regexp.MustCompile(`^[\w-]+$`)
)

// reader fills a Config from YAML nodes, and collects what is wrong with them.
type reader struct {
	config *Config
	file   string
	getenv func(string) string
	// source is the flag or variable being read, or empty while the file is.
	source string
	// places says where each key was set: file and line, flag or variable.
	places   map[string]string
	problems []error
	// readsFiles is false for Parse, which then leaves a grid file unread.
	readsFiles bool
	// grids holds each definition's grid, so that layers share it and a file is read once.
	grids map[gridKey]matrixset.Set
	// gridPaths has the key at which each definition is written.
	gridPaths map[*gridDefinition]string
}

// child returns the path of a key within a mapping.
func child(path, name string) string {
	if !plainName.MatchString(name) {
		name = strconv.Quote(name)
	}
	return strings.TrimPrefix(path+"."+name, ".")
}

func element(path string, index int) string { return fmt.Sprintf("%s[%d]", path, index) }

func (r *reader) place(n *yaml.Node) string {
	if r.source != "" {
		return r.source
	}
	return fmt.Sprintf("%s:%d", r.file, n.Line)
}

// fail records a problem with a node.
func (r *reader) fail(path string, n *yaml.Node, format string, args ...any) {
	r.record(r.place(n), path, fmt.Sprintf(format, args...))
}

// failKey records a problem with a key that has been read, or whose parent has.
func (r *reader) failKey(path, format string, args ...any) {
	parent := path
	for r.places[parent] == "" && strings.Contains(parent, ".") {
		parent = parent[:strings.LastIndex(parent, ".")]
	}
	r.record(r.places[parent], path, fmt.Sprintf(format, args...))
}

func (r *reader) record(place, path, message string) {
	if strings.EqualFold(place, path) { // the argument ORIGIN sets the key origin
		path = ""
	}
	for _, prefix := range []string{path, place} {
		if prefix != "" {
			message = prefix + ": " + message
		}
	}
	r.problems = append(r.problems, errors.New(message))
}

func (r *reader) err() error {
	if more := len(r.problems) - maxProblems; more > 0 {
		return errors.Join(append(r.problems[:maxProblems:maxProblems], fmt.Errorf("and %d more problems", more))...)
	}
	return errors.Join(r.problems...)
}

// text returns a single value with the environment filled in.
func (r *reader) text(path string, n *yaml.Node) (string, bool) {
	if n = unalias(n); n.Kind != yaml.ScalarNode {
		r.fail(path, n, "expected a single value: put it in quotes if it starts with { or [, or holds a colon and a space")
		return "", false
	}
	if r.config.unexpanded != nil {
		r.config.unexpanded[path] = "" // this value replaces any from the file or from defaults
	}
	written := n.Value
	if path == "origin" || strings.HasSuffix(path, ".url") {
		written = urltemplate.WithoutDollars(written)
	}
	if r.source != "" || !strings.Contains(written, "${") {
		return strings.TrimSpace(written), true
	}
	if r.config.unexpanded == nil {
		r.config.unexpanded = map[string]string{}
	}
	r.config.unexpanded[path] = written
	before := len(r.problems)
	text := reference.ReplaceAllStringFunc(written, func(found string) string {
		match := reference.FindStringSubmatch(found)
		name, fallback := match[1], match[2]
		if found == "$${" {
			return "${"
		}
		if name == "" {
			r.fail(path, n, "${ must be followed by a variable's name and }: write $${ for the characters themselves")
			return ""
		}
		if value := strings.TrimSpace(r.getenv(name)); value != "" {
			return value
		}
		if fallback == "" {
			r.fail(path, n, "the environment variable %s is not set: set it, or give a fallback as in ${%[1]s:-value}%s", name, placeholderHint(name))
		}
		return strings.TrimPrefix(fallback, ":-")
	})
	return strings.TrimSpace(text), len(r.problems) == before
}

// placeholderHint is for a template that has a $ before only some parts of its address.
func placeholderHint(name string) string {
	if len(name) == 1 && strings.Contains("xyzXYZ", name) {
		return "; for a tile's address, write {z}, {x} and {y} with no $"
	}
	return ""
}

// entry is one key of a mapping and its value.
type entry struct {
	name       string
	key, value *yaml.Node
}

// entries returns a mapping's keys, followed by those that << merges in. Keys that are
// the same after fold are duplicates.
func (r *reader) entries(path string, n *yaml.Node, fold func(string) string) []entry {
	var own, merged []entry
	lines := map[string]int{}
	for i := 0; i+1 < len(n.Content); i += 2 {
		key, value := unalias(n.Content[i]), unalias(n.Content[i+1])
		switch name := fold(key.Value); {
		case key.Kind != yaml.ScalarNode:
			r.fail(path, key, "a key must be plain text: put it in quotes")
		case key.Value == "<<":
			for _, source := range items(value) {
				if source.Kind != yaml.MappingNode {
					r.fail(path, key, "<< needs an alias of a mapping, as in <<: *shared")
					continue
				}
				merged = append(merged, r.entries(path, source, fold)...)
			}
		case lines[name] != 0:
			twice := entry{name, key, value}
			r.fail(twice.safePath(path), key, "this key is already set on line %d: remove one of the two", lines[name])
		default:
			lines[name] = max(key.Line, 1)
			own = append(own, entry{name, key, value})
		}
	}
	for _, e := range merged {
		if lines[e.name] == 0 {
			lines[e.name] = e.key.Line
			own = append(own, e)
		}
	}
	return own
}

// safePath names the entry in an error, unless it may be a secret that a stray comma or a
// missing space has turned into a key.
func (e entry) safePath(path string) string {
	if isNull(e.value) || len(e.key.Value) > 64 || strings.ContainsAny(e.key.Value, "/?=@") {
		return path
	}
	return child(path, e.key.Value)
}

// items returns the members of a list; anything else is a list of one.
func items(n *yaml.Node) []*yaml.Node {
	if n.Kind != yaml.SequenceNode {
		return []*yaml.Node{n}
	}
	members := make([]*yaml.Node, len(n.Content))
	for i, member := range n.Content {
		members[i] = unalias(member)
	}
	return members
}

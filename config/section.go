package config

import (
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"
)

// value is a part of a Config that can be read from YAML and shown as YAML.
type value interface {
	read(r *reader, path string, n *yaml.Node)
	// show returns nil for a value that is not set.
	show(v view, path string) *yaml.Node
}

// key is a name in a section.
type key struct {
	name  string
	value value
}

// section is a mapping with fixed keys.
type section []key

// foldKey makes Max-Requests the same key as max_requests.
func foldKey(name string) string { return strings.ReplaceAll(strings.ToLower(name), "-", "_") }

func (s section) names() []string {
	names := make([]string, len(s))
	for i, k := range s {
		names[i] = k.name
	}
	return names
}

// find returns the value at a dotted path, or nil.
func (s section) find(path string) value {
	name, rest, deeper := strings.Cut(path, ".")
	i := slices.IndexFunc(s, func(k key) bool { return k.name == name })
	if i < 0 {
		return nil
	}
	if !deeper {
		return s[i].value
	}
	inner, _ := s[i].value.(section)
	return inner.find(rest)
}

// leaves returns the path of every value that is not itself a section.
func (s section) leaves(path string) (paths []string) {
	for _, k := range s {
		if inner, ok := k.value.(section); ok {
			paths = append(paths, inner.leaves(child(path, k.name))...)
		} else {
			paths = append(paths, child(path, k.name))
		}
	}
	return paths
}

func (s section) read(r *reader, path string, n *yaml.Node) {
	if isNull(n) {
		return
	}
	if n.Kind != yaml.MappingNode {
		r.fail(path, n, "expected lines of key: value, with a space after the colon; the keys here are %s", strings.Join(s.names(), ", "))
		return
	}
	entries := r.entries(path, n, foldKey)
	// Read in the section's order, so that defaults come before the layers that take them.
	for _, k := range s {
		if i := slices.IndexFunc(entries, func(e entry) bool { return e.name == k.name }); i >= 0 {
			r.places[child(path, k.name)] = r.place(entries[i].key)
			// A key left blank keeps its default, unless that could hide a mistake.
			if !isNull(entries[i].value) || refusesBlank(k.value) {
				k.value.read(r, child(path, k.name), entries[i].value)
			}
		}
	}
	for _, e := range entries {
		holdsAnchors := path == "" && strings.HasPrefix(e.name, "x_")
		if !slices.Contains(s.names(), e.name) && !holdsAnchors {
			s.failUnknown(r, path, e)
		}
	}
}

func refusesBlank(v value) bool {
	strict, ok := v.(interface{ refusesBlank() bool })
	return ok && strict.refusesBlank()
}

func (s section) failUnknown(r *reader, path string, e entry) {
	best, near := nearest(e.name, s.names())
	known := pathsOfKey(e.name)
	switch {
	case len(known) > 0 && e.safePath(path) != path:
		r.fail(e.safePath(path), e.key, "unknown key here: it belongs at %s, so check its indentation (the nearest key here is %q)", strings.Join(known, " or "), best)
	case near:
		r.fail(child(path, e.key.Value), e.key, "unknown key: did you mean %q?", best)
	default:
		r.fail(e.safePath(path), e.key, "unknown key: the nearest is %q, and the keys here are %s", best, strings.Join(s.names(), ", "))
	}
}

// pathsOfKey returns the paths at which a key's name is known.
func pathsOfKey(name string) (known []string) {
	for _, path := range knownKeys() {
		parts := strings.Split(path, ".")
		if i := slices.Index(parts, name); i >= 0 {
			known = append(known, strings.Join(parts[:i+1], "."))
		}
	}
	return slices.Compact(known)
}

func (s section) show(v view, path string) *yaml.Node {
	mapping := &yaml.Node{Kind: yaml.MappingNode}
	for _, k := range s {
		addEntry(mapping, k.name, k.value.show(v, child(path, k.name)))
	}
	return unlessEmpty(mapping)
}

package config

import (
	"fmt"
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
			if strict, ok := k.value.(interface{ refusesBlank() bool }); ok && strict.refusesBlank() || !isNull(entries[i].value) {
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

func (s section) failUnknown(r *reader, path string, e entry) {
	best, near := nearest(e.name, s.names())
	homes := homesOf(e.name)
	switch {
	case len(homes) > 0 && e.safePath(path) != path:
		r.fail(e.safePath(path), e.key, "unknown key here: it belongs at %s, so check its indentation (the nearest key here is %q)", strings.Join(homes, " or "), best)
	case near:
		r.fail(child(path, e.key.Value), e.key, "unknown key: did you mean %q?", best)
	default:
		r.fail(e.safePath(path), e.key, "unknown key: the nearest is %q, and the keys here are %s", best, strings.Join(s.names(), ", "))
	}
}

// homesOf returns the paths at which a key's name is known.
func homesOf(name string) (homes []string) {
	for _, path := range knownKeys() {
		parts := strings.Split(path, ".")
		if i := slices.Index(parts, name); i >= 0 {
			homes = append(homes, strings.Join(parts[:i+1], "."))
		}
	}
	return slices.Compact(homes)
}

func (s section) show(v view, path string) *yaml.Node {
	mapping := &yaml.Node{Kind: yaml.MappingNode}
	for _, k := range s {
		addEntry(mapping, k.name, k.value.show(v, child(path, k.name)))
	}
	return unlessEmpty(mapping)
}

// scalar is a value written as one piece of text.
type scalar[T any] struct {
	target  *T
	kind    kind[T]
	written *bool // may be nil
}

func one[T any](target *T, k kind[T]) value { return scalar[T]{target, k, nil} }

// noted is one, for a key that means more when it is written than when it is left to its default.
func noted[T any](target *T, k kind[T], written *bool) value { return scalar[T]{target, k, written} }

func (s scalar[T]) refusesBlank() bool { return s.kind.required }

func (s scalar[T]) read(r *reader, path string, n *yaml.Node) {
	if isNull(n) {
		r.fail(path, n, "has no value: give one, in quotes if it starts with #, or remove the line")
		return
	}
	text, ok := r.text(path, n)
	if !ok || text == "" && !s.kind.required {
		return
	}
	parsed, err := s.kind.parse(text)
	if err != nil {
		r.fail(path, n, "%v", err)
		return
	}
	*s.target = parsed
	if s.written != nil {
		*s.written = true
	}
}

func (s scalar[T]) show(v view, path string) *yaml.Node {
	text := fmt.Sprint(*s.target)
	if s.kind.format != nil {
		text = s.kind.format(*s.target)
	}
	return v.scalar(path, text, s.kind.hide)
}

// list is a sequence of scalars. One value may stand without brackets.
type list[T any] struct {
	target *[]T
	kind   kind[T]
}

func many[T any](target *[]T, k kind[T]) value {
	k.required = true
	return list[T]{target, k}
}

func (l list[T]) read(r *reader, path string, n *yaml.Node) {
	members := items(n)
	*l.target = make([]T, len(members))
	for i, member := range members {
		one(&(*l.target)[i], l.kind).read(r, element(path, i), member)
	}
}

func (l list[T]) show(v view, path string) *yaml.Node {
	if *l.target == nil {
		return nil
	}
	sequence := &yaml.Node{Kind: yaml.SequenceNode, Style: yaml.FlowStyle}
	for i := range *l.target {
		sequence.Content = append(sequence.Content, one(&(*l.target)[i], l.kind).show(v, element(path, i)))
	}
	return sequence
}

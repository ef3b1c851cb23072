package config

import (
	"fmt"
	"strings"

	"go.yaml.in/yaml/v4"
)

// scalar is a value written as one piece of text.
type scalar[T any] struct {
	target  *T
	kind    kind[T]
	written *bool // may be nil
}

// one binds a field to a single value.
func one[T any](target *T, k kind[T]) value { return scalar[T]{target, k, nil} }

// oneTracked is like one, and also sets *written. It is for a key that means more when it is written than when it is left to its default.
func oneTracked[T any](target *T, k kind[T], written *bool) value {
	return scalar[T]{target, k, written}
}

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

// many binds a field to a list.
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

// readJoined reads a value that may be one piece of text or a list of its parts, and gives it to set.
func (r *reader) readJoined(path string, n *yaml.Node, separator string, set func(string) error) {
	var parts, written []string
	for _, member := range items(n) {
		text, ok := r.text(path, member)
		if !ok {
			return
		}
		parts, written = append(parts, text), append(written, member.Value)
	}
	if whole := strings.Join(written, separator); strings.Contains(whole, "${") {
		r.config.unexpanded[path] = whole
	}
	if err := set(strings.Join(parts, separator)); err != nil {
		r.fail(path, n, "%v", err)
	}
}

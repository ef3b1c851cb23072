package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v4"
)

const (
	maxWatches = 256
	// MaxRewarm is the most tiles that one purge can ask to have fetched again.
	MaxRewarm = 100_000
)

// Watch is one source of edits. Exactly one of Postgres, Directory and Foretile is set.
type Watch struct {
	Postgres  string // a connection URL, or libpq's keyword=value pairs
	Directory string // of expiry lists
	Foretile  string // the URL of another proxy's tile listener
	// Layers has our names, each with its name at the source. Only another proxy's can differ.
	Layers map[string]string
	Soft   bool
	Rewarm int
}

// LayerNames returns our names of the layers, sorted.
func (w *Watch) LayerNames() []string { return slices.Sorted(maps.Keys(w.Layers)) }

func (w *Watch) schema() section {
	return section{
		{"postgres", one(&w.Postgres, postgresAddress)},
		{"directory", one(&w.Directory, filePath)},
		{"foretile", one(&w.Foretile, webURL)},
		{"layers", watchedLayers{&w.Layers}},
		{"soft", one(&w.Soft, boolean)},
		{"rewarm", one(&w.Rewarm, integer(0, MaxRewarm))},
	}
}

// The watcher reads the rest of a database's address.
var postgresAddress = kind[string]{
	required: true,
	parse: func(text string) (string, error) {
		if !isPostgresURL(text) && (strings.Contains(text, "://") || !strings.Contains(text, "=")) {
			return "", errors.New("write postgres://user:password@host:5432/database, or host=HOST dbname=DATABASE")
		}
		return text, nil
	},
	hide: func(text string) string {
		if isPostgresURL(text) || strings.HasPrefix(text, "${") && !strings.Contains(text, "=") {
			return hideURL(text)
		}
		return hidden
	},
}

func isPostgresURL(text string) bool {
	return strings.HasPrefix(text, "postgres://") || strings.HasPrefix(text, "postgresql://")
}

// watchList is watch.
type watchList struct{ target *[]Watch }

func (l watchList) read(r *reader, path string, n *yaml.Node) {
	members := items(n)
	if len(members) > maxWatches {
		r.fail(path, n, "at most %d entries can be listed", maxWatches)
		return
	}
	*l.target = make([]Watch, len(members))
	for i, member := range members {
		w, before := &(*l.target)[i], len(r.problems)
		w.schema().read(r, element(path, i), member)
		if problem := w.problem(); problem != "" && len(r.problems) == before {
			r.fail(element(path, i), member, "%s", problem)
		}
	}
}

// problem says what is wrong with an entry whose keys are each right, or returns "".
func (w *Watch) problem() string {
	sources := slices.DeleteFunc([]string{w.Postgres, w.Directory, w.Foretile}, func(source string) bool { return source == "" })
	renames := slices.ContainsFunc(w.LayerNames(), func(ours string) bool { return w.Layers[ours] != ours })
	switch {
	case len(sources) != 1:
		return "needs exactly one of postgres, directory and foretile: start each entry with a dash"
	case len(w.Layers) == 0 && w.Postgres == "":
		return "needs layers, the names of those to purge, as in layers: [streets]"
	case renames && w.Foretile == "":
		return "only another proxy's layers can be renamed: write layers as a list, as in [streets]"
	}
	return ""
}

func (l watchList) show(v view, path string) *yaml.Node {
	sequence := &yaml.Node{Kind: yaml.SequenceNode}
	for i, w := range *l.target {
		sequence.Content = append(sequence.Content, w.schema().show(v, element(path, i)))
	}
	return unlessEmpty(sequence)
}

// watchedLayers is a list of names, or a mapping from ours to theirs.
type watchedLayers struct{ target *map[string]string }

var watchedLayer = kind[string]{required: true, parse: func(text string) (string, error) {
	if text == "" || len(text) > maxLayerName || strings.ContainsFunc(text, unicode.IsControl) {
		return "", fmt.Errorf("a layer's name is one line of up to %d bytes", maxLayerName)
	}
	return text, nil
}}

func (l watchedLayers) read(r *reader, path string, n *yaml.Node) {
	*l.target = map[string]string{}
	if n.Kind != yaml.MappingNode {
		var names []string
		many(&names, watchedLayer).read(r, path, n)
		for _, name := range names {
			(*l.target)[name] = name
		}
		return
	}
	for _, e := range r.entries(path, n, func(name string) string { return name }) {
		var theirs string
		one(&theirs, watchedLayer).read(r, child(path, e.name), e.value)
		(*l.target)[e.name] = theirs
	}
}

func (l watchedLayers) show(v view, path string) *yaml.Node {
	mapping := &yaml.Node{Kind: yaml.MappingNode, Style: yaml.FlowStyle}
	for _, ours := range slices.Sorted(maps.Keys(*l.target)) {
		addEntry(mapping, ours, v.scalar(child(path, ours), (*l.target)[ours], nil))
	}
	return unlessEmpty(mapping)
}

package config

import (
	"maps"
	"net/textproto"
	"slices"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v4"
	"golang.org/x/net/http/httpguts"

	"foretile/internal/query"
)

// namedValues adds to the headers or parameters that a layer has from defaults. An empty value removes one.
type namedValues struct {
	target *map[string]string
	noun   string
	// spell gives a name its one spelling.
	spell  func(name string) string
	isName func(name string) bool
	// refuse says what is wrong with a pair, or returns "".
	refuse   func(name, value string) string
	isSecret func(name string) bool
}

func (m namedValues) read(r *reader, path string, n *yaml.Node) {
	if n.Kind != yaml.MappingNode {
		r.fail(path, n, "expected lines of Name: value, with a space after the colon and no dashes")
		return
	}
	values := map[string]string{}
	maps.Copy(values, *m.target)
	for _, e := range r.entries(path, n, m.spell) {
		if !m.isName(e.name) || isNull(e.value) {
			r.fail(path, e.key, `expected Name: value; put a value in quotes if it holds a comma or #, and write "" to remove a %s`, m.noun)
			continue
		}
		valuePath := child(path, e.name)
		text, ok := r.text(valuePath, e.value)
		switch problem := m.refuse(e.name, text); {
		case !ok:
		case problem != "":
			r.fail(valuePath, e.key, "%s", problem)
		case text == "":
			delete(values, e.name)
		default:
			values[e.name] = text
		}
	}
	*m.target = values
}

func (m namedValues) show(v view, path string) *yaml.Node {
	mapping := &yaml.Node{Kind: yaml.MappingNode}
	for _, name := range slices.Sorted(maps.Keys(*m.target)) {
		var hide func(string) string
		if m.isSecret(name) {
			hide = hideAll
		}
		addEntry(mapping, name, v.scalar(child(path, name), (*m.target)[name], hide))
	}
	return unlessEmpty(mapping)
}

func headerMap(target *map[string]string) namedValues {
	return namedValues{
		target: target, noun: "header", spell: textproto.CanonicalMIMEHeaderKey, isName: httpguts.ValidHeaderFieldName,
		refuse: refuseHeader, isSecret: func(string) bool { return true },
	}
}

// The HTTP client sets these itself, and the cache depends on their values.
var managedHeaders = []string{
	"Accept-Encoding", "Connection", "Content-Length", "If-Modified-Since", "If-None-Match",
	"Range", "Te", "Transfer-Encoding", "Upgrade",
}

func refuseHeader(name, value string) string {
	switch {
	case slices.Contains(managedHeaders, name):
		return "foretile sets this header itself: remove it"
	case !httpguts.ValidHeaderFieldValue(value):
		return "a header's value must be one line of text"
	}
	return ""
}

func getMapParams(target *map[string]string) namedValues {
	return namedValues{
		target: target, noun: "parameter", spell: strings.ToUpper, refuse: refuseInGetMap,
		isName: func(name string) bool {
			_, err := paramName.parse(name)
			return err == nil
		},
		isSecret: func(name string) bool { return query.New(name, "").MayBeSecret() },
	}
}

func refuseInGetMap(name, value string) string {
	switch name {
	case "SERVICE", "REQUEST", "BBOX", "WIDTH", "HEIGHT", "EXCEPTIONS":
		return "foretile sets this parameter itself: remove it"
	case "SRS", "CRS":
		return "the coordinate system follows the layer's grid: set grid instead"
	case "LAYERS", "LAYER", "MODE", "REMOTE_OWS_URL", "SLD", "SLD_BODY":
		return "this can draw other layers, whose auth and purges would then not apply: write the whole GetMap as the url of a layer instead"
	case "VERSION":
		if !slices.Contains([]string{"", "1.1.1", "1.3.0"}, value) {
			return "write 1.1.1 or 1.3.0"
		}
	}
	if strings.ContainsFunc(value, unicode.IsControl) {
		return "a parameter's value must be one line of text"
	}
	return ""
}

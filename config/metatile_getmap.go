package config

import (
	"maps"
	"slices"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v4"

	"foretile/internal/query"
)

// getMapParams adds to the GetMap parameters that a layer has from defaults. An empty value removes one.
type getMapParams struct{ target *map[string]string }

// refusedInGetMap says why a parameter cannot be set.
var refusedInGetMap = map[string]string{
	"SERVICE": setByUs, "REQUEST": setByUs, "BBOX": setByUs, "WIDTH": setByUs, "HEIGHT": setByUs, "EXCEPTIONS": setByUs,
	"SRS": setByGrid, "CRS": setByGrid,
	"LAYERS": drawsOthers, "LAYER": drawsOthers, "MODE": drawsOthers, "REMOTE_OWS_URL": drawsOthers, "SLD": drawsOthers, "SLD_BODY": drawsOthers,
}

const (
	setByUs     = "foretile sets this parameter itself: remove it"
	setByGrid   = "the coordinate system follows the layer's grid: set grid instead"
	drawsOthers = "this can draw other layers, whose auth and purges would then not apply: write the whole GetMap as the url of a layer instead"
)

func (m getMapParams) read(r *reader, path string, n *yaml.Node) {
	if n.Kind != yaml.MappingNode {
		r.fail(path, n, "expected lines of NAME: value, with a space after the colon and no dashes")
		return
	}
	params := map[string]string{}
	maps.Copy(params, *m.target)
	for _, e := range r.entries(path, n, strings.ToUpper) {
		if _, err := paramName.parse(e.name); err != nil || isNull(e.value) {
			r.fail(path, e.key, `expected NAME: value; put a value in quotes if it holds a comma or #, and write "" to remove a parameter`)
			continue
		}
		paramPath := child(path, e.name)
		text, ok := r.text(paramPath, e.value)
		switch {
		case !ok:
		case refusedInGetMap[e.name] != "":
			r.fail(paramPath, e.key, "%s", refusedInGetMap[e.name])
		case text == "":
			delete(params, e.name)
		case strings.ContainsFunc(text, unicode.IsControl):
			r.fail(paramPath, e.key, "a parameter's value must be one line of text")
		case e.name == "VERSION" && text != "1.1.1" && text != "1.3.0":
			r.fail(paramPath, e.key, "write 1.1.1 or 1.3.0")
		default:
			params[e.name] = text
		}
	}
	*m.target = params
}

func (m getMapParams) show(v view, path string) *yaml.Node {
	mapping := &yaml.Node{Kind: yaml.MappingNode}
	for _, name := range slices.Sorted(maps.Keys(*m.target)) {
		value := (*m.target)[name]
		var hide func(string) string
		if query.New(name, value).MayBeSecret() {
			hide = hideAll
		}
		addEntry(mapping, name, v.scalar(child(path, name), value, hide))
	}
	return unlessEmpty(mapping)
}

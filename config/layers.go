package config

import (
	"maps"
	"slices"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v4"
)

const (
	defaultLayer = "default"
	maxLayerName = 200
)

// layerMap is the layers key.
type layerMap struct{ config *Config }

func (m layerMap) read(r *reader, path string, n *yaml.Node) {
	if n.Kind != yaml.MappingNode {
		r.fail(path, n, "expected each layer's name as a key, with url and its other settings indented below it and no dashes")
		return
	}
	for _, e := range r.entries(path, n, strings.TrimSpace) {
		if !isLayerName(e.name) {
			r.fail(path, e.key, "not a layer's name: write one of up to %d bytes, then a colon and a space", maxLayerName)
			continue
		}
		layerPath := child(path, e.name)
		r.places[layerPath] = r.place(e.key)
		schema := m.config.addLayer(e.name).schema()
		switch {
		case schema.find(e.name) != nil && !mayBeLayer(e):
			r.fail(layerPath, e.key, "this is a layer's setting: indent it below the layer's name")
		case e.value.Kind == yaml.ScalarNode && !isNull(e.value):
			schema.find("url").read(r, child(layerPath, "url"), e.value)
		default:
			schema.read(r, layerPath, e.value)
		}
	}
}

func isLayerName(name string) bool {
	isOnlyDots, isURL := strings.Trim(name, ".") == "", strings.Contains(name, "://")
	return !isOnlyDots && !isURL && len(name) <= maxLayerName && !strings.ContainsFunc(name, unicode.IsControl)
}

// reservedLayerNames are the settings of the first release. Do not add to them: a config
// that is older than a setting may have a layer of its name, such as grid.
var reservedLayerNames = []string{
	"url", "subdomains", "zoom", "zoom_offset", "bounds", "ttl", "stale", "negative_ttl", "browser_ttl",
	"ignore_no_store", "params", "headers", "prefetch", "auth", "attribution",
}

// mayBeLayer tells a layer that is named like a setting from a setting that lacks its indent.
func mayBeLayer(e entry) bool {
	switch {
	case e.value.Kind == yaml.MappingNode:
		return true
	case slices.Contains(reservedLayerNames, e.name):
		return false
	}
	return isNull(e.value) || isLayerURL(e.value.Value) || strings.Contains(e.value.Value, "${")
}

// addLayer returns the named layer, which starts as a copy of the defaults if it is new.
// The copy is shallow: values replace a layer's slices and maps, and never write into them.
func (c *Config) addLayer(name string) *LayerSettings {
	if c.Layers[name] == nil {
		layer := c.Defaults
		if origin, _ := c.originOf(name); origin != nil {
			layer = origin.Defaults
		}
		c.Layers[name] = &layer
	}
	return c.Layers[name]
}

func (m layerMap) show(v view, path string) *yaml.Node {
	mapping := &yaml.Node{Kind: yaml.MappingNode}
	all := maps.Clone(m.config.Layers)
	maps.Copy(all, m.config.Archives)
	maps.Copy(all, m.config.Discovered)
	maps.Copy(all, m.config.Supplied)
	for originName, origin := range m.config.Origins {
		for _, layers := range []map[string]*LayerSettings{origin.Layers, origin.Archives, origin.Discovered} {
			for name, layer := range layers {
				all[originName+"/"+name] = layer
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(all)) {
		layerPath := child(path, name)
		v.inherits = []string{layerPath, "defaults"}
		if originName, _, _ := strings.Cut(name, "/"); m.config.Origins[originName] != nil {
			v.inherits = []string{layerPath, originPath(originName) + ".defaults", "defaults"}
		}
		addEntry(mapping, name, all[name].schema().show(v, layerPath))
	}
	return unlessEmpty(mapping)
}

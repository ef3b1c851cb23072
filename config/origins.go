package config

import (
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"
)

const maxOrigins = 256

// An origin's name is the first part of its paths, and part of the names of its saved files.
// It starts with a letter, so that it cannot be taken for a zoom level.
var originName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]{0,62}$`)

// ownPaths start the proxy's own routes, so no origin may have one as its name.
var ownPaths = []string{"tile", "ogcapi"}

// NamedOrigin is one entry of origins. A key that it leaves out has the value from the top of the file.
type NamedOrigin struct {
	// URL is a map server's. It is empty if the file gave a template or an archive, which is then the layer "default".
	URL         string
	Credentials Credentials
	Defaults    LayerSettings
	Upstream    Upstream
	// Layers, Archives and Discovered are as in Config, by their names without the origin's.
	Layers, Archives, Discovered map[string]*LayerSettings
}

func (o *NamedOrigin) schema() section {
	return section{
		{"url", one(&o.URL, originURL)},
		{"credentials", o.Credentials.schema()},
		{"defaults", o.Defaults.defaultsSchema()},
		{"upstream", o.Upstream.schema()},
	}
}

func (c *Config) originNames() []string { return slices.Sorted(maps.Keys(c.Origins)) }

// ForOrigin returns the config of a proxy that has only one of the Origins, or nil if there is none of that name.
func (c *Config) ForOrigin(name string) *Config {
	o := c.Origins[name]
	if o == nil {
		return nil
	}
	alone := *c
	alone.originName, alone.Origins, alone.Supplied = name, nil, nil
	alone.Origin, alone.Credentials, alone.Defaults, alone.Upstream = o.URL, o.Credentials, o.Defaults, o.Upstream
	alone.Layers, alone.Archives, alone.Discovered = o.Layers, o.Archives, o.Discovered
	return &alone
}

// originOf returns the named origin that a layer belongs to, or nil, and the rest of the layer's name.
func (c *Config) originOf(layer string) (*NamedOrigin, string) {
	name, rest, hasSlash := strings.Cut(layer, "/")
	if !hasSlash {
		return nil, layer
	}
	return c.Origins[name], rest
}

func originPath(name string) string { return child("origins", name) }

// originMap is the origins key. An origin may be written as its URL alone.
type originMap struct{ config *Config }

func (m originMap) read(r *reader, path string, n *yaml.Node) {
	if n.Kind != yaml.MappingNode {
		r.fail(path, n, "expected each origin's name as a key, followed by its URL or with url indented below it, and no dashes")
		return
	}
	// Names that differ only in case would share their saved files.
	entries := r.entries(path, n, func(name string) string { return strings.ToLower(strings.TrimSpace(name)) })
	if len(entries) > maxOrigins {
		r.fail(path, n, "at most %d origins can be listed: spread them over several proxies", maxOrigins)
		return
	}
	m.config.Origins = map[string]*NamedOrigin{}
	for _, e := range entries {
		switch name := strings.TrimSpace(e.key.Value); {
		case !originName.MatchString(name):
			r.fail(path, e.key, "not an origin's name: write a letter and then up to 62 letters, digits, - or _, then a colon and a space")
		case slices.Contains(ownPaths, e.name):
			r.fail(originPath(name), e.key, "/%s is one of foretile's own paths: rename the origin", name)
		case new(NamedOrigin).schema().find(e.name) != nil:
			r.fail(originPath(name), e.key, "this is an origin's setting: indent it below the origin's name")
		default:
			m.readOrigin(r, name, e)
		}
	}
}

func (m originMap) readOrigin(r *reader, name string, e entry) {
	c, path, before := m.config, originPath(name), len(r.problems)
	origin := &NamedOrigin{
		Credentials: c.Credentials, Defaults: c.Defaults, Upstream: c.Upstream,
		Layers: map[string]*LayerSettings{}, Archives: map[string]*LayerSettings{}, Discovered: map[string]*LayerSettings{},
	}
	r.places[path], r.places[path+".url"] = r.place(e.key), r.place(e.key)
	if e.value.Kind == yaml.ScalarNode && !isNull(e.value) {
		origin.schema().find("url").read(r, path+".url", e.value)
	} else {
		origin.schema().read(r, path, e.value)
	}
	if origin.URL == "" && len(r.problems) == before {
		r.fail(path, e.key, "needs a url, such as http://gis:8080/geoserver")
	}
	c.Origins[name] = origin
}

func (m originMap) show(v view, _ string) *yaml.Node {
	mapping := &yaml.Node{Kind: yaml.MappingNode}
	for _, name := range m.config.originNames() {
		v.inherits = []string{originPath(name), ""}
		addEntry(mapping, name, m.config.Origins[name].schema().show(v, originPath(name)))
	}
	return unlessEmpty(mapping)
}

// checkOriginPaths refuses a named origin whose paths are also those of a layer, or of the unnamed origin.
func (r *reader) checkOriginPaths() {
	c := r.config
	for _, name := range c.originNames() {
		if c.Layers[name] != nil || c.Archives[name] != nil || c.Supplied[name] != nil || c.Discovered[name] != nil {
			r.failKey(originPath(name), "the layer %q%s also claims the path /%[1]s: rename one of the two", name, r.whereSet(child("layers", name)))
		}
		if unnamed, err := url.Parse(c.Origin); err == nil && strings.HasPrefix(unnamed.Path+"/", "/"+name+"/") {
			r.failKey(originPath(name), "origin%s also claims the path /%s: rename this one, or move that one under origins", r.whereSet("origin"), name)
		}
	}
}

// whereSet says where a key was set, as in " (foretile.yaml:4)", or returns "" if it was not.
func (r *reader) whereSet(path string) string {
	if r.places[path] == "" {
		return ""
	}
	return " (" + r.places[path] + ")"
}

package config

import (
	"fmt"
	"os"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v4"
)

// Inputs holds the command line. An empty field was not given.
type Inputs struct {
	File string
	// Origin is a URL template or an archive, which becomes the layer "default", or else a map server's URL.
	Origin                            string
	Listen, AdminListen, Memory, Disk string
	Redis                             []string
	// Supplied names the layers whose tiles the calling program supplies. The file may hold settings for them.
	Supplied []string
	// Getenv reads the environment; nil means os.Getenv.
	Getenv func(string) string
}

// Load returns the effective configuration: a flag beats its FORETILE_* variable, which
// beats the file. An error has one line for each problem, and quotes no value.
func Load(in Inputs) (*Config, error) {
	if in.Getenv == nil {
		in.Getenv = os.Getenv
	}
	if in.File == "" {
		in.File = in.Getenv("FORETILE_CONFIG")
	}
	r := newReader(in.File, in.Getenv)
	r.readsFiles = true
	if in.File != "" {
		data, err := readFile(in.File)
		if err != nil {
			return nil, fmt.Errorf("%s: cannot read the config file: %w", in.File, err)
		}
		if err := r.readDocument(data); err != nil {
			return nil, err
		}
		r.resolvePaths()
	}
	r.readOverrides(in)
	r.checkFiles()
	return r.finish(in.Supplied)
}

// Parse reads one file's content, and names it in errors. It takes from the environment
// only what ${NAME} asks for, and looks at no other file. supplied is as in Inputs.
func Parse(name string, data []byte, getenv func(string) string, supplied ...string) (*Config, error) {
	if getenv == nil {
		getenv = func(string) string { return "" }
	}
	r := newReader(name, getenv)
	if err := r.readDocument(data); err != nil {
		return nil, err
	}
	return r.finish(supplied)
}

func newReader(file string, getenv func(string) string) *reader {
	return &reader{config: Default(), file: file, getenv: getenv, places: map[string]string{}}
}

func (r *reader) readDocument(data []byte) error {
	root, err := parseDocument(r.file, data)
	if root == nil {
		return err
	}
	r.config.readingOrder().read(r, "", root)
	r.moveToLayer("origin", &r.config.Origin, defaultLayer)
	for _, name := range r.config.originNames() {
		r.moveToLayer(originPath(name)+".url", &r.config.Origins[name].URL, name+"/"+defaultLayer)
	}
	return nil
}

// moveToLayer makes an origin that is a template or an archive the url of a layer.
func (r *reader) moveToLayer(originKey string, origin *string, layerName string) {
	if !isLayerURL(*origin) {
		return
	}
	layer, path := r.config.addLayer(layerName), child("layers", layerName)+".url"
	if layer.URL != "" {
		what := "a template"
		if archiveSuffix(*origin) != "" {
			what = "an archive"
		}
		r.failKey(originKey, "%s here is the url of the layer %s, which has one already: remove one of the two", what, layerName)
	}
	*origin, layer.URL = "", *origin
	r.places[path] = r.places[originKey]
	if written, ok := r.config.unexpanded[originKey]; ok {
		r.config.unexpanded[path] = written
	}
}

func (r *reader) readOverrides(in Inputs) {
	schema := r.config.schema()
	for _, o := range []struct{ path, flag, given, variable string }{
		{"listen", "--listen", in.Listen, "FORETILE_LISTEN"},
		{"admin.listen", "--admin-listen", in.AdminListen, "FORETILE_ADMIN_LISTEN"},
		{"admin.token", "", "", "FORETILE_ADMIN_TOKEN"},
		{"cache.memory.size", "--memory", in.Memory, "FORETILE_MEMORY"},
		{"cache.disk.path", "--disk", in.Disk, "FORETILE_DISK"},
		{"cache.redis.nodes", "--redis", strings.Join(in.Redis, " "), "FORETILE_REDIS"},
		{"origin", "ORIGIN", in.Origin, "FORETILE_ORIGIN"},
	} {
		r.source = o.flag
		text := strings.TrimSpace(o.given)
		if text == "" {
			r.source, text = o.variable, strings.TrimSpace(r.getenv(o.variable))
		}
		if text == "" {
			continue
		}
		path, target, n := o.path, schema.find(o.path), stringNode(text)
		switch {
		case path == "origin" && isLayerURL(text):
			path, target = "layers."+defaultLayer+".url", r.config.addLayer(defaultLayer).schema().find("url")
		case path == "cache.redis.nodes":
			n = splitNodes(text)
		}
		r.places[path] = r.source
		target.read(r, path, n)
	}
	r.source = ""
}

func stringNode(text string) *yaml.Node {
	return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text}
}

// Commas also separate the hosts of one Sentinel or Cluster URL, so only one before a scheme counts.
var commaBeforeURL = regexp.MustCompile(`,\s*([\w+]+://)`)

func splitNodes(text string) *yaml.Node {
	sequence := &yaml.Node{Kind: yaml.SequenceNode}
	for _, address := range strings.Fields(commaBeforeURL.ReplaceAllString(text, " $1")) {
		sequence.Content = append(sequence.Content, stringNode(address))
	}
	return sequence
}

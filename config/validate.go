package config

import (
	"crypto/tls"
	"crypto/x509"
	"maps"
	"path/filepath"
	"slices"
	"strings"
)

// finish checks the rules that span several keys, once each key is right by itself.
func (r *reader) finish(supplied []string) (*Config, error) {
	if len(r.problems) == 0 {
		r.checkListeners()
		r.sortLayers(supplied)
		r.checkOriginPaths()
		r.checkCDN()
	}
	if err := r.err(); err != nil {
		return nil, err
	}
	return r.config, nil
}

func (r *reader) checkListeners() {
	c := r.config
	if (c.TLS.Cert == "") != (c.TLS.Key == "") {
		r.failKey("tls", "needs both cert and key; they may name the same file")
	}
	if !isLoopback(c.Admin.Listen) && c.Admin.Token == "" {
		r.failKey("admin.listen", "other machines could purge and seed through this address: set admin.token or FORETILE_ADMIN_TOKEN, or listen on 127.0.0.1")
	}
	if collide(c.Listen, c.Admin.Listen) {
		path := "admin.listen"
		if r.places[path] == "" {
			path = "listen"
		}
		r.failKey(path, "listen and admin.listen have the same port: change one of them")
	}
}

// sortLayers leaves in Layers only those with a template and no named origin. Until now it has held all that the file names.
func (r *reader) sortLayers(supplied []string) {
	c := r.config
	if c.Origin == "" && len(c.Origins)+len(c.Layers)+len(supplied) == 0 {
		r.record(r.file, "", "nothing to serve: give a map server's URL, such as http://gis:8080/geoserver, or a template, such as "+
			"'http://tiles:8080/{z}/{x}/{y}.png', or set origin or layers in a config file; foretile demo needs none of these")
	}
	for _, name := range supplied {
		c.addLayer(name)
	}
	all := c.Layers
	c.Layers = map[string]*LayerSettings{}
	for _, name := range slices.Sorted(maps.Keys(all)) {
		layer, path := all[name], child("layers", name)
		hasURL, isSupplied := layer.URL != "", slices.Contains(supplied, name)
		server, templates, archives, discovered, ownName := c.Origin, c.Layers, c.Archives, c.Discovered, name
		if origin, rest := c.originOf(name); origin != nil {
			server, templates, archives, discovered, ownName = origin.URL, origin.Layers, origin.Archives, origin.Discovered, rest
		}
		switch {
		case hasURL && isSupplied:
			r.failKey(path, "this program has a layer of its own with this name: rename yours, or remove its url")
		case hasURL && (strings.Contains(ownName, "/") || strings.Trim(ownName, ".") == ""):
			r.failKey(path, "the name is one part of a tile's path, so it cannot hold /: rename the layer")
		case hasURL:
			before := len(r.problems)
			if archiveSuffix(layer.URL) != "" {
				archives[ownName] = layer
				r.checkArchiveLayer(path, layer)
			} else {
				templates[ownName] = layer
				r.checkTemplateLayer(path, layer)
			}
			if len(r.problems) == before {
				r.checkMetatile(path, layer)
			}
		case isSupplied:
			c.Supplied[name] = layer
			r.checkSuppliedLayer(path, layer)
		case server != "":
			discovered[ownName] = layer
			r.checkDiscoveredLayer(path, layer)
		case len(c.Origins) > 0:
			r.failKey(path, "has no url: add one, or start the name with that of a map server under origins and a slash, as in %q", c.originNames()[0]+"/LAYER")
		default:
			r.failKey(path, "has no url: add one, or set origin if the layer is to be discovered there")
		}
	}
}

// anchorPaths makes the file's relative paths relative to the file, since a service's
// working directory is seldom the one its operator had in mind.
func (r *reader) anchorPaths() {
	c := r.config
	paths := []*string{&c.TLS.Cert, &c.TLS.Key, &c.Upstream.CAFile, &c.Cache.Disk.Path}
	if c.Log.Access != "off" && c.Log.Access != "stdout" {
		paths = append(paths, &c.Log.Access)
	}
	for _, origin := range c.Origins {
		paths = append(paths, &origin.Upstream.CAFile)
	}
	for i := range c.Watch {
		paths = append(paths, &c.Watch[i].Directory)
	}
	for _, layer := range c.Layers {
		if isLocalArchive(layer.URL) {
			paths = append(paths, &layer.URL)
		}
	}
	for _, path := range paths {
		if *path != "" && !filepath.IsAbs(*path) {
			*path = filepath.Join(filepath.Dir(r.file), *path)
		}
	}
}

// checkFiles reads the certificates that the config names.
func (r *reader) checkFiles() {
	read := func(path, file string) []byte {
		if file == "" {
			return nil
		}
		data, err := readFile(file)
		if err != nil {
			r.failKey(path, "cannot read the file (%v): give the path of a PEM file, absolute or relative to the config file", err)
			return nil
		}
		return data
	}
	c := r.config
	if cert, key := read("tls.cert", c.TLS.Cert), read("tls.key", c.TLS.Key); cert != nil && key != nil {
		if _, err := tls.X509KeyPair(cert, key); err != nil {
			r.failKey("tls", "cert and key must be a matching pair of PEM files, with no passphrase (%v)", err)
		}
	}
	checkRoots := func(path, file string) {
		if pem := read(path, file); pem != nil && !x509.NewCertPool().AppendCertsFromPEM(pem) {
			r.failKey(path, "the file holds no PEM certificate: convert a DER file with openssl x509 -inform der")
		}
	}
	checkRoots("upstream.ca_file", c.Upstream.CAFile)
	for _, name := range c.originNames() {
		if own := c.Origins[name].Upstream.CAFile; own != c.Upstream.CAFile {
			checkRoots(originPath(name)+".upstream.ca_file", own)
		}
	}
}

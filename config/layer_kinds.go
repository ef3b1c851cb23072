package config

import (
	"maps"
	"slices"
	"strings"
)

// groupLayers checks each layer, and moves it to the map for its kind: Layers, Archives, Discovered or Supplied, in the
// Config or in its named origin. Until now Layers has held every layer that the file names.
func (r *reader) groupLayers(supplied []string) {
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

// checkDiscoveredLayer makes the grid that a WMS is to draw a layer in. The grid and tile_size of defaults are for layers with a url.
func (r *reader) checkDiscoveredLayer(path string, layer *LayerSettings) {
	if !r.isWritten(path, "tile_size") {
		layer.TileSize = 0
	}
	if !r.isWritten(path, "grid") {
		layer.grid = nil
	}
	switch {
	case layer.grid != nil:
		r.setGrid(path, layer)
	case layer.TileSize != 0:
		layer.Grid = layer.MatrixSet().Grid
	}
}

// checkSuppliedLayer refuses the keys that only describe a url or a WMS. Those of defaults are for other layers.
func (r *reader) checkSuppliedLayer(path string, layer *LayerSettings) {
	for _, key := range []string{"format", "grid", "tile_size", "metatile", "gutter", "transparent", "getmap"} {
		if r.isWritten(path, key) {
			r.failKey(child(path, key), "the program supplies this layer, and itself decides how its tiles are drawn: remove this key")
		}
	}
	layer.grid, layer.TileSize = nil, 0
}

// isWritten reports whether a key is written below path itself, and not inherited from defaults.
func (r *reader) isWritten(path, key string) bool { return r.places[child(path, key)] != "" }

package ogc

import (
	"slices"
	"strings"

	"foretile/internal/query"
)

// readVariation is for an advertised URL with another size, scale or format, or with a list of layers in place of one.
func (x *Index) readVariation(path numberedPath, q query.Query) (pathMatch, bool) {
	if x.gwc != nil && q.Is("flipy", "true") {
		q = q.With("flipY", "true")
	}
	if match, ok := x.readAnySize(path.directory, path, q); ok {
		return match, true
	}
	comma := strings.IndexByte(path.directory, ',')
	if comma < 0 || strings.Count(path.directory, ",") >= maxMapLayers {
		return pathMatch{}, false
	}
	start, end := strings.LastIndexByte(path.directory[:comma], '/')+1, comma+strings.IndexByte(path.directory[comma:], '/')
	var all pathMatch
	for name := range strings.SplitSeq(path.directory[start:end], ",") {
		one, ok := x.readAnySize(path.directory[:start]+name+path.directory[end:], path, q)
		if !ok || !slices.Contains(one.layers, x.byName[name]) {
			return pathMatch{}, false
		}
		all.add(one)
	}
	return all, true
}

// tileSizes are the last directories by which servers such as TileServer GL offer one tile with more or fewer pixels.
var tileSizes = []string{"256/", "512/", "1024/"}

// readAnySize also allows a last directory that picks one of the layer's vector layers, as tegola's /maps/{map}/{layer} does.
func (x *Index) readAnySize(directory string, path numberedPath, q query.Query) (pathMatch, bool) {
	above := directory[:strings.LastIndexByte(strings.TrimSuffix(directory, "/"), '/')+1]
	last, unsized := directory[len(above):], directory
	if slices.Contains(tileSizes, last) {
		unsized = above
	}
	for _, candidate := range [...]string{directory, unsized, unsized + "256/", unsized + "512/"} {
		if match, ok := x.readRoute(candidate, path, q); ok {
			return match, true
		}
	}
	match, ok := x.readRoute(above, path, q)
	return match, ok && match.layers[0].hasVectorLayer(strings.TrimSuffix(last, "/"))
}

// readRoute finds the advertised routes that have the path's numbers in a directory, whatever their suffix.
// Layers may differ in nothing else, so the tile is taken to show each of them.
func (x *Index) readRoute(directory string, path numberedPath, q query.Query) (match pathMatch, ok bool) {
	numbers := directory + path.level + "/" + path.first + "/" + path.second
	isTooMany := x.routes.find(numbers, func(r layerRoute) bool {
		rowFirst, numbered := r.endsInNumbers()
		if !numbered || slices.Contains(match.layers, r.layer) {
			return false
		}
		values, rest, matches := x.matchRoute(r, numbers+r.suffix(), q)
		at := r.address(values, rest)
		at.params = rest // without the dimensions that the path has
		if matches && slices.ContainsFunc(r.layer.Links, func(link *Link) bool { return link.Set.Name == at.set }) {
			match.add(pathMatch{layers: []*Entry{r.layer}, at: at, rowFirst: rowFirst, ownExtension: strings.TrimPrefix(r.suffix(), "."), chosen: values})
		}
		return len(match.layers) > maxMapLayers
	})
	return match, match.layers != nil && !isTooMany
}

func (l *Entry) hasVectorLayer(id string) bool {
	layers, _ := l.TileJSON["vector_layers"].([]any)
	return slices.ContainsFunc(layers, func(layer any) bool {
		members, _ := layer.(map[string]any)
		return members["id"] == id
	})
}

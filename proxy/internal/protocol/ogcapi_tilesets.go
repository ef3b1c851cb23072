package protocol

import (
	"cmp"
	"net/url"

	"foretile/tile"
	"foretile/upstream"
)

// content is what a layer's tiles hold, in the terms of OGC API Tiles.
type content struct {
	dataType, mediaType string
	path                string // of the tilesets, below the collection
}

// contentOf gives the usual spelling of a media type, since clients know no other.
func contentOf(layer *upstream.Layer) content {
	usual, _ := tile.FormatOf(layer.Default.Format.Extension())
	mediaType := cmp.Or(string(usual), advertisedFormat(layer))
	if layer.HasFeatures() {
		return content{"vector", mediaType, "/tiles"}
	}
	return content{"map", mediaType, "/map/tiles"}
}

func collectionPath(layer *upstream.Layer) string {
	return "/collections/" + url.PathEscape(layer.Name)
}

func tilesetsPath(layer *upstream.Layer) string { return collectionPath(layer) + contentOf(layer).path }

func (l Listing) collections() object {
	collections := make([]object, len(l.Visible))
	for i, layer := range l.Visible {
		collections[i] = l.collection(layer)
	}
	return object{"collections": collections, "links": []link{l.link("self", "/collections", jsonType)}}
}

func (l Listing) collection(layer *upstream.Layer) object {
	box, dataType := boundsInDegrees(layer), contentOf(layer).dataType
	described := object{
		"id": layer.Name, "title": cmp.Or(layer.Title, layer.Name), "dataType": dataType,
		"extent": object{"spatial": object{"bbox": [][4]float64{{box.West, box.South, box.East, box.North}}, "crs": crs84.URI}},
		"links": []link{
			l.link("self", collectionPath(layer), jsonType),
			l.link(ogcRelation+"tilesets-"+dataType, tilesetsPath(layer), jsonType),
		},
	}
	if layer.Attribution != "" {
		described["attribution"] = layer.Attribution
	}
	return described
}

func (l Listing) tilesets(layer *upstream.Layer) object {
	names := findAmbiguousNames(l.All)
	var tilesets []object
	for _, set := range layer.MatrixSets() {
		tilesets = append(tilesets, l.tilesetSummary(layer, set, names.nameOf(set)))
	}
	return object{"tilesets": tilesets, "links": []link{l.link("self", tilesetsPath(layer), jsonType)}}
}

func (l Listing) tilesetSummary(layer *upstream.Layer, set *upstream.MatrixSet, name string, more ...link) object {
	return object{
		"title": cmp.Or(layer.Title, layer.Name) + " in " + name, "dataType": contentOf(layer).dataType,
		"crs": systemOf(set).URI, "tileMatrixSetURI": l.matrixSetURI(name),
		"links": append([]link{
			l.link("self", tilesetsPath(layer)+"/"+name, jsonType),
			l.link(ogcRelation+"tiling-scheme", "/tileMatrixSets/"+name, jsonType),
		}, more...),
	}
}

// tileset always has limits, since clients take the levels to ask for from them.
func (l Listing) tileset(layer *upstream.Layer, set *upstream.MatrixSet) object {
	name := findAmbiguousNames(l.All).nameOf(set)
	item := l.link("item", tilesetsPath(layer)+"/"+name+"/{tileMatrix}/{tileRow}/{tileCol}", contentOf(layer).mediaType)
	item.Templated = true
	described := l.tilesetSummary(layer, set, name, item, l.link(ogcRelation+"geodata", collectionPath(layer), jsonType))
	limits, _ := limitsOf(set)
	described["tileMatrixSetLimits"] = append([]limit{}, limits...)
	box, axes := extentOf(layer, set), systemOf(set)
	described["boundingBox"] = object{"lowerLeft": axes.point(box.West, box.South), "upperRight": axes.point(box.East, box.North), "crs": axes.URI}
	if layer.Attribution != "" {
		described["attribution"] = layer.Attribution
	}
	return described
}

// registeredDepths are the numbers of levels that OGC's register gives the sets in it.
var registeredDepths = map[string]int{tile.WebMercator.Name: 25, tile.WorldCRS84Quad.Name: 24}

func (l Listing) matrixSetURI(name string) string {
	if registeredDepths[name] > 0 {
		return "http://www.opengis.net/def/tilematrixset/OGC/1.0/" + name
	}
	return l.apiURL("/tileMatrixSets/" + name)
}

func (l Listing) matrixSets() object {
	sets := []object{}
	for _, d := range sortedSets(findAmbiguousNames(l.All).define(l.Visible)) {
		sets = append(sets, l.matrixSetSummary(d))
	}
	return object{"tileMatrixSets": sets, "links": []link{l.link("self", "/tileMatrixSets", jsonType)}}
}

func (l Listing) matrixSetSummary(d *definition) object {
	return object{
		"id": d.Name, "title": d.Name, "uri": l.matrixSetURI(d.Name), "crs": d.System().URI,
		"links": []link{l.link("self", "/tileMatrixSets/"+d.Name, jsonType)},
	}
}

// matrixSet describes a set that every Visible layer has.
func (l Listing) matrixSet(name string) object {
	d := &definition{Name: name, Depth: registeredDepths[name]}
	for _, layer := range l.Visible {
		d.set = layer.MatrixSet(name)
		_, last := d.set.Zooms()
		d.Depth = max(d.Depth, last+1)
	}
	described := l.matrixSetSummary(d)
	described["tileMatrices"] = d.Matrices()
	if axes := orderedAxes(d.set); axes != nil {
		described["orderedAxes"] = axes
	}
	return described
}

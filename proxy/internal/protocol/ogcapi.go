package protocol

import (
	"net/http"
	"slices"
	"strings"

	"foretile/internal/percent"
	"foretile/internal/query"
	"foretile/upstream"
)

const ogcapiRoot = "/ogcapi"

// ogcapi is OGC API Tiles, below /ogcapi.
type ogcapi struct{}

// fixedDocuments are at paths that name neither a layer nor a matrix set.
var fixedDocuments = map[string]apiKind{
	"": landingPage, "/conformance": conformance, "/api": apiDefinition, "/collections": collectionList, "/tileMatrixSets": matrixSetList,
}

// isAPIPath leaves the other paths below /ogcapi to a layer of that name.
func isAPIPath(path string) bool {
	path, isBelow := strings.CutPrefix(path, ogcapiRoot)
	_, isFixed := fixedDocuments[strings.TrimSuffix(path, "/")]
	return isBelow && (isFixed || strings.HasPrefix(path, "/collections/") || strings.HasPrefix(path, "/tileMatrixSets/"))
}

// match is only for a path that passes isAPIPath. It reports false if that names nothing of ours, since it may be the origin's.
func (ogcapi) match(r *Route) bool {
	path := strings.TrimSuffix(strings.TrimPrefix(r.Path, ogcapiRoot), "/")
	if kind, found := fixedDocuments[path]; found {
		return r.matchAPIDocument(&APIDocument{kind: kind})
	}
	if name, found := strings.CutPrefix(path, "/tileMatrixSets/"); found {
		document := &APIDocument{kind: matrixSetDefinition, setName: percent.Decode(name)}
		if len(document.Reveals(r.Scope.Layers())) > 0 {
			return r.matchAPIDocument(document)
		}
		r.refuse(NoSuchMatrixSet)
		r.UnknownLayer = true
		return false
	}
	return r.matchCollection(strings.Split(strings.TrimPrefix(path, "/collections/"), "/"))
}

func (r *Route) matchAPIDocument(document *APIDocument) bool {
	r.Kind, r.APIDocument = OGCAPI, document
	r.takeKey()
	return true
}

// matchCollection reads {layer}[/map]/tiles/{set}/{z}/{row}/{col}, or a start of that. A layer's name
// may hold slashes that the client did not escape, so each possible end of it is tried, the longest first.
func (r *Route) matchCollection(segments []string) bool {
	const maxAfterName = 6
	r.refuse(problem(http.StatusNotFound, "no such collection: /ogcapi/collections lists them"))
	r.UnknownLayer = true
	for end := len(segments); end > 0 && end >= len(segments)-maxAfterName; end-- {
		layer := r.Scope.Layer(percent.Decode(strings.Join(segments[:end], "/")))
		if layer == nil || len(layer.MatrixSets()) == 0 {
			continue
		}
		r.UnknownLayer = false
		if r.matchBelowCollection(layer, segments[end:]) {
			return true
		}
		r.refuse(problem(http.StatusNotFound, "not found: a collection links to its tilesets, which are at /map/tiles for images and /tiles for vectors"))
	}
	return false
}

// matchBelowCollection reads the segments after a layer's name, and reports false if they name nothing.
func (r *Route) matchBelowCollection(layer *upstream.Layer, segments []string) bool {
	tilesPath := strings.Split(contentOf(layer).path, "/")[1:]
	isTiles := len(segments) >= len(tilesPath) && slices.Equal(segments[:len(tilesPath)], tilesPath)
	below := segments[min(len(tilesPath), len(segments)):]
	isComplete := len(below) <= 1 || len(below) == 4 // nothing, {set}, or {set}/{z}/{row}/{col}
	if len(segments) > 0 && (!isTiles || !isComplete) {
		return false
	}
	r.setLayer(layer)
	switch {
	case len(segments) == 0:
		return r.matchAPIDocument(&APIDocument{kind: collection, layer: layer})
	case len(below) == 0:
		return r.matchAPIDocument(&APIDocument{kind: tilesetList, layer: layer})
	}
	switch set := layer.MatrixSet(percent.Decode(below[0])); {
	case set == nil:
		r.refuse(problem(http.StatusNotFound, whichSets(layer)))
	case len(below) == 1:
		r.matchAPIDocument(&APIDocument{kind: tileset, layer: layer, set: set})
	default:
		r.locateAPITile(set, below[1], below[2], below[3])
	}
	return true
}

// locateAPITile takes the format from a suffix or from ?f=, which is a suffix or a media type.
func (r *Route) locateAPITile(set *upstream.MatrixSet, z, row, last string) {
	a := r.pathAddress(z, row, last)
	a.x, a.y = a.y, a.x // OGC API puts the row first
	a.variant.Grid = set.Name
	if q := query.Parse(r.Query); q.Has("f") {
		extension, known := extensionFor(r.Layer, q.Get("f"))
		if !known {
			r.refuse(problem(http.StatusBadRequest, "f names no tile format: leave it out, or use one such as png"))
			return
		}
		a.variant.Extension, a.variant.Query = extension, q.Without("f").Raw()
	}
	r.NoTileIs204 = true
	if status, message := r.locatePlain(a, "the matrix, row and column are whole numbers"); status != http.StatusOK {
		r.refuse(problem(status, message))
	}
}

// NoSuchMatrixSet is the answer for a tile matrix set that no layer has, of those that the client may see.
var NoSuchMatrixSet = problem(http.StatusNotFound, "no such tile matrix set: /ogcapi/tileMatrixSets lists them")

package protocol

import (
	"encoding/json"
	"errors"
	"io"
	"slices"

	"foretile/upstream"
)

type apiKind uint8

const (
	landingPage apiKind = iota
	conformance
	apiDefinition
	collectionList
	collection
	tilesetList
	tileset
	matrixSetList
	matrixSetDefinition
)

const (
	jsonType    = "application/json"
	openAPIType = "application/vnd.oai.openapi+json;version=3.0"
	// ogcRelation starts the names of OGC's own link relations.
	ogcRelation = "http://www.opengis.net/def/rel/ogc/1.0/"
)

// ErrHiddenSet means that a matrix set belongs only to layers that the client may not see.
var ErrHiddenSet = errors.New("no visible layer has the tile matrix set")

// An APIDocument is one of the JSON documents of OGC API Tiles.
type APIDocument struct {
	kind    apiKind
	layer   *upstream.Layer     // collection, tilesetList and tileset
	set     *upstream.MatrixSet // tileset
	setName string              // matrixSetDefinition
}

type object = map[string]any

type link struct {
	Href      string `json:"href"`
	Rel       string `json:"rel"`
	Type      string `json:"type"`
	Templated bool   `json:"templated,omitempty"`
}

// apiURL takes an escaped path below /ogcapi. It leaves out Query, so the URL can serve as a name.
func (l Listing) apiURL(path string) string { return l.BaseURL + ogcapiRoot + path }

func (l Listing) link(rel, path, mediaType string) link {
	href := l.apiURL(path)
	if l.Query != "" {
		href += "?" + l.Query
	}
	return link{Href: href, Rel: rel, Type: mediaType}
}

// ContentType returns the document's media type.
func (d *APIDocument) ContentType() string {
	if d.kind == apiDefinition {
		return openAPIType
	}
	return jsonType
}

// IsList reports whether the document grows with the number of layers.
func (d *APIDocument) IsList() bool { return d.kind == collectionList || d.kind == matrixSetList }

// Reveals returns the layers that have the matrix set which the document defines, or nil for any other kind of document.
// The caller puts those that the client may see in Listing.Visible.
func (d *APIDocument) Reveals(all []*upstream.Layer) []*upstream.Layer {
	if d.kind != matrixSetDefinition {
		return nil
	}
	names := findAmbiguousNames(all)
	return slices.DeleteFunc(slices.Clone(all), func(layer *upstream.Layer) bool {
		set := layer.MatrixSet(d.setName)
		hasIt := set != nil && (names.nameOf(set) == d.setName || set.UniqueName() == d.setName)
		return !hasIt
	})
}

// Write writes the document, or returns ErrHiddenSet.
func (d *APIDocument) Write(w io.Writer, l Listing) error {
	var content object
	switch d.kind {
	case landingPage:
		content = l.landingPage()
	case conformance:
		content = object{"conformsTo": conformanceClasses}
	case apiDefinition:
		content = l.openAPI()
	case collectionList:
		content = l.collections()
	case collection:
		content = l.collection(d.layer)
	case tilesetList:
		content = l.tilesets(d.layer)
	case tileset:
		content = l.tileset(d.layer, d.set)
	case matrixSetList:
		content = l.matrixSets()
	case matrixSetDefinition:
		if len(l.Visible) == 0 {
			return ErrHiddenSet
		}
		content = l.matrixSet(d.setName)
	}
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(content)
}

func (l Listing) landingPage() object {
	return object{"title": "foretile", "description": "Cached map tiles", "links": []link{
		l.link("self", "", jsonType),
		l.link("service-desc", "/api", openAPIType),
		l.link("conformance", "/conformance", jsonType),
		l.link(ogcRelation+"conformance", "/conformance", jsonType),
		l.link("data", "/collections", jsonType),
		l.link(ogcRelation+"data", "/collections", jsonType),
		l.link(ogcRelation+"tiling-schemes", "/tileMatrixSets", jsonType),
	}}
}

var conformanceClasses = []string{
	"http://www.opengis.net/spec/ogcapi-common-1/1.0/conf/landing-page",
	"http://www.opengis.net/spec/ogcapi-common-1/1.0/conf/json",
	"http://www.opengis.net/spec/ogcapi-common-2/1.0/conf/collections",
	"http://www.opengis.net/spec/ogcapi-tiles-1/1.0/conf/core",
	"http://www.opengis.net/spec/ogcapi-tiles-1/1.0/conf/tileset",
	"http://www.opengis.net/spec/ogcapi-tiles-1/1.0/conf/tilesets-list",
	"http://www.opengis.net/spec/ogcapi-tiles-1/1.0/conf/geodata-tilesets",
	"http://www.opengis.net/spec/ogcapi-tiles-1/1.0/conf/png",
	"http://www.opengis.net/spec/ogcapi-tiles-1/1.0/conf/jpeg",
	"http://www.opengis.net/spec/ogcapi-tiles-1/1.0/conf/mvt",
	"http://www.opengis.net/spec/tms/2.0/conf/json-tilematrixset",
}

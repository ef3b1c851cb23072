package protocol

import (
	"strings"
)

const tileSuffix = "/{tileMatrixSetId}/{tileMatrix}/{tileRow}/{tileCol}"

// apiOperations have the ids by which OGC API Tiles lets a client find a path.
var apiOperations = []struct{ path, id, summary string }{
	{"/", "getLandingPage", "Links to everything else"},
	{"/api", "getAPI", "This definition"},
	{"/conformance", "getConformance", "The conformance classes"},
	{"/tileMatrixSets", "getTileMatrixSetsList", "The grids of the layers"},
	{"/tileMatrixSets/{tileMatrixSetId}", "getTileMatrixSet", "One grid"},
	{"/collections", "getCollectionsList", "The layers that this client may see"},
	{"/collections/{collectionId}", "getCollection", "One layer"},
	{"/collections/{collectionId}/map/tiles", ".collection.map.getTileSetsList", "The grids of an image layer"},
	{"/collections/{collectionId}/map/tiles/{tileMatrixSetId}", ".collection.map.getTileSet", "An image layer in one grid"},
	{"/collections/{collectionId}/map/tiles" + tileSuffix, ".collection.map.getTile", "An image tile"},
	{"/collections/{collectionId}/tiles", ".collection.vector.getTileSetsList", "The grids of a vector layer"},
	{"/collections/{collectionId}/tiles/{tileMatrixSetId}", ".collection.vector.getTileSet", "A vector layer in one grid"},
	{"/collections/{collectionId}/tiles" + tileSuffix, ".collection.vector.getTile", "A vector tile"},
}

// openAPI returns the definition of the API, in OpenAPI 3.0.
func (l Listing) openAPI() object {
	paths := object{}
	for _, operation := range apiOperations {
		parameters := []object{}
		for segment := range strings.SplitSeq(operation.path, "/") {
			if strings.HasPrefix(segment, "{") {
				parameters = append(parameters, object{"name": strings.Trim(segment, "{}"), "in": "path", "required": true, "schema": object{"type": "string"}})
			}
		}
		responses := object{"200": object{"description": operation.summary}, "default": object{"description": "An error"}}
		if strings.HasSuffix(operation.path, tileSuffix) {
			responses["204"] = object{"description": "The origin has no such tile"}
		}
		paths[operation.path] = object{"get": object{"operationId": operation.id, "summary": operation.summary, "parameters": parameters, "responses": responses}}
	}
	return object{"openapi": "3.0.3", "info": object{"title": "foretile", "version": "1.0.0"}, "servers": []object{{"url": l.apiURL("")}}, "paths": paths}
}

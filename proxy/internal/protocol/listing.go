package protocol

import (
	"cmp"
	_ "embed"
	"slices"

	"foretile/tile"
	"foretile/upstream"
)

// Listing is what a document about several layers is written from.
type Listing struct {
	// BaseURL is where the layers are served. Query, if given, is added to every URL.
	BaseURL, Query string
	// All is every layer below BaseURL, and decides the names of matrix sets. Visible is those to describe.
	All, Visible []*upstream.Layer
}

// WithMatrixSets picks the layers that WMTS and OGC API can describe.
func WithMatrixSets(layers []*upstream.Layer) []*upstream.Layer {
	return slices.DeleteFunc(slices.Clone(layers), func(layer *upstream.Layer) bool { return len(layer.MatrixSets()) == 0 || layer.Unready() != nil })
}

// advertisedFormat returns the media type of a layer's tiles. Documents must name one, so it is PNG where it is not known.
func advertisedFormat(layer *upstream.Layer) string {
	if layer.HasTerrain() {
		return terrainType
	}
	return string(cmp.Or(layer.Default.Format, tile.PNG))
}

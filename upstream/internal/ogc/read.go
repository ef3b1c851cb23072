package ogc

import (
	"errors"
	"fmt"
	"slices"

	"foretile/internal/percent"
)

const (
	// MaxDocumentSize is the largest document that is read, after decompression.
	MaxDocumentSize = 64 << 20
	maxDepth        = 64
	maxElements     = 4_000_000
)

// Kind is the type of a document.
type Kind string

// The kinds of document.
const (
	WMTS       Kind = "WMTS capabilities"
	WMS        Kind = "WMS capabilities"
	TMSRoot    Kind = "TMS root"
	TMSService Kind = "TMS service"
	TMSMap     Kind = "TMS tile map"
	TileJSON   Kind = "TileJSON"
	Catalog    Kind = "tile catalog"
	Style      Kind = "map style"
	ArcGIS     Kind = "ArcGIS service"
)

var (
	// ErrNotDocument marks a body that is none of the kinds, as opposed to a damaged one.
	ErrNotDocument = errors.New("not a capabilities or TileJSON document")
	// ErrException marks the kind of ErrNotDocument that is an OGC exception report.
	ErrException = fmt.Errorf("%w: the server reports", ErrNotDocument)
	// ErrTooLarge marks a document over MaxDocumentSize.
	ErrTooLarge = fmt.Errorf("the document is larger than %d MiB", MaxDocumentSize>>20)
)

// Document is what one of an origin's documents says. It never changes once parsed.
type Document struct {
	Kind Kind
	// Children are further documents that this one lists, each as a path and perhaps a query.
	Children []string
	// Guesses are further documents that such a server usually has, in the same form.
	Guesses []string
	// Interpretations are set if only the origin's tiles can show what the document means. The likeliest is first.
	Interpretations []Interpretation
	// TileRoot is the scheme and host of the first URL for tiles, if that is absolute and is not
	// plainly another name for where the document came from.
	TileRoot string

	path      string
	aliases   []alias
	endpoints []endpoint
	patterns  []*template // of everything that the document offers, tile or not
	layers    []*Entry
	getTile   *kvpEndpoint
	getMap    *getMapEndpoint
	skipped   []Skipped

	// otherPaths are decoded paths at which the server gives one of Children too.
	otherPaths []string
	// styleLinks are the URLs of what a style needs. Only an Index knows every host that means the origin.
	styleLinks []styleLink
	// moreGetTile are the GetTile endpoints after the first.
	moreGetTile []*kvpEndpoint
	// variesByAccept says that the tiles depend on Accept, whether or not their answers say so.
	variesByAccept bool
	// isMapCache marks the WMS capabilities at the root of a MapCache.
	isMapCache bool
}

// An Interpretation is one meaning that an ambiguous document may have. It is the right one if the
// origin has the tile at Path, and lacks the tile of each earlier Interpretation.
type Interpretation struct {
	Document *Document
	Path     string
}

// Skipped says why a layer, or a part of one, is not cached.
type Skipped struct{ Layer, Reason string }

// Parse reads the document that the origin gave for an escaped path.
func Parse(origin *Origin, path string, body []byte) (*Document, error) {
	if len(body) > MaxDocumentSize {
		return nil, ErrTooLarge
	}
	text := toUTF8(body)
	kind, err := identify(text)
	if err != nil {
		return nil, err
	}
	if kind == TileJSON && isVectorService(path) {
		kind = ArcGIS
	}
	r := &reader{origin: origin, Document: &Document{Kind: kind, path: path}}
	r.endpoints = []endpoint{{path: percent.Decode(path)}}
	switch kind {
	case WMTS:
		err = r.readWMTS(text)
	case WMS:
		err = r.readWMS(text)
	case TMSRoot, TMSService:
		err = r.readTMSList(text)
	case TMSMap:
		err = r.readTileMap(text)
	case TileJSON:
		err = r.readTileJSON(text)
	case Catalog:
		err = r.readCatalog(text)
	case Style:
		err = r.readStyle(text)
	case ArcGIS:
		err = r.readArcGIS(text)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", kind, err)
	}
	return r.Document, nil
}

// reader holds the state of one Parse.
type reader struct {
	*Document
	origin *Origin
}

func (r *reader) skip(layer, reason string) { r.skipped = append(r.skipped, Skipped{layer, reason}) }

// maxMatrices bounds the levels of one tile matrix set.
const maxMatrices = 256

// maxPerLayer bounds each of a layer's lists, such as its sets, templates and styles.
const maxPerLayer = 256

// appendNew appends an item unless the list has it. It never writes into the list's spare capacity, which a copied Entry may share.
func appendNew[T comparable](list []T, item T) []T {
	if slices.Contains(list, item) {
		return list
	}
	return append(slices.Clip(list), item)
}

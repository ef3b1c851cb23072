package protocol

import (
	"cmp"
	_ "embed"
	"encoding/xml"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/template"

	"foretile/tile"
	"foretile/upstream"
)

// XMLType is the media type of capabilities and exception reports.
const XMLType = "application/xml"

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

//go:embed capabilities.xml.tmpl
var capabilitiesText string

var capabilitiesTemplate = template.Must(template.New("").Funcs(template.FuncMap{
	"xml": escape, "degrees": boundsInDegrees, "boxes": boxesOf, "format": advertisedFormat, "number": formatNumber,
}).Parse(capabilitiesText))

func formatNumber(f float64) string { return strconv.FormatFloat(f, 'f', -1, 64) }

// advertisedFormat returns the media type of a layer's tiles. Documents must name one, so it is PNG where it is not known.
func advertisedFormat(layer *upstream.Layer) string {
	if layer.HasTerrain() {
		return terrainType
	}
	return string(cmp.Or(layer.Default.Format, tile.PNG))
}

// capabilities is what the template reads.
type capabilities struct {
	Listing
	Operations []string

	names       setNames
	definitions map[string]*definition
}

// WriteCapabilities writes those of our own WMTS.
func WriteCapabilities(w io.Writer, l Listing) error {
	names := nameSets(l.All)
	return capabilitiesTemplate.Execute(w, capabilities{l, []string{"GetCapabilities", "GetTile"}, names, names.define(l.Visible)})
}

func (c capabilities) Sets() []*definition { return inOrder(c.definitions) }

type setLink struct {
	Name   string
	Limits []limit // none if the layer fills the set
}

func (c capabilities) Links(layer *upstream.Layer) (links []setLink) {
	for _, set := range layer.MatrixSets() {
		name := c.names.of(set)
		limits, whole := limitsOf(set)
		if whole && len(limits) == c.definitions[name].Depth {
			limits = nil
		}
		links = append(links, setLink{name, limits})
	}
	return links
}

type boundingBox struct {
	system
	box tile.Box
}

// boxesOf gives a layer's extent in each of its coordinate systems. Without it, a client
// would project the box in degrees, which goes wrong where that is larger than the system's area.
func boxesOf(layer *upstream.Layer) (boxes []boundingBox) {
	for _, set := range layer.MatrixSets() {
		next := boundingBox{systemOf(set), extentOf(layer, set)}
		if at := slices.IndexFunc(boxes, func(b boundingBox) bool { return b.system == next.system }); at >= 0 {
			boxes[at].box = union(boxes[at].box, next.box)
		} else {
			boxes = append(boxes, next)
		}
	}
	return boxes
}

func (b boundingBox) Lower() string { return corner(b.point(b.box.West, b.box.South)) }
func (b boundingBox) Upper() string { return corner(b.point(b.box.East, b.box.North)) }

func corner(point [2]float64) string { return fmt.Sprintf("%.9f %.9f", point[0], point[1]) }

// Exception returns an OGC exception report.
func Exception(status int, code, locator, text string) Refusal {
	if locator != "" {
		locator = ` locator="` + escape(locator) + `"`
	}
	return Refusal{status, XMLType, xml.Header + `<ExceptionReport xmlns="http://www.opengis.net/ows/1.1" version="1.0.0" xml:lang="en">
  <Exception exceptionCode="` + code + `"` + locator + `><ExceptionText>` + escape(text) + `</ExceptionText></Exception>
</ExceptionReport>
`}
}

func escape(text string) string {
	var out strings.Builder
	_ = xml.EscapeText(&out, []byte(text)) // a Builder cannot fail
	return out.String()
}

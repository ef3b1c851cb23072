package protocol

import (
	_ "embed"
	"fmt"
	"io"
	"slices"
	"text/template"

	"foretile/internal/boxes"
	"foretile/tile"
	"foretile/upstream"
)

//go:embed wmts_capabilities.xml.tmpl
var capabilitiesText string

var capabilitiesTemplate = template.Must(template.New("").Funcs(template.FuncMap{
	"xml": escape, "degrees": boundsInDegrees, "boxes": boxesOf, "format": advertisedFormat, "number": formatNumber,
}).Parse(capabilitiesText))

// capabilities is what the template reads.
type capabilities struct {
	Listing
	Operations []string

	names       ambiguousNames
	definitions map[string]*definition
}

// WriteCapabilities writes the capabilities of our own WMTS.
func WriteCapabilities(w io.Writer, l Listing) error {
	names := findAmbiguousNames(l.All)
	return capabilitiesTemplate.Execute(w, capabilities{l, []string{"GetCapabilities", "GetTile"}, names, names.define(l.Visible)})
}

func (c capabilities) Sets() []*definition { return sortedSets(c.definitions) }

type setLink struct {
	Name   string
	Limits []limit // none if the layer fills the set
}

func (c capabilities) Links(layer *upstream.Layer) (links []setLink) {
	for _, set := range layer.MatrixSets() {
		name := c.names.nameOf(set)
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
func boxesOf(layer *upstream.Layer) (all []boundingBox) {
	for _, set := range layer.MatrixSets() {
		next := boundingBox{systemOf(set), extentOf(layer, set)}
		if at := slices.IndexFunc(all, func(b boundingBox) bool { return b.system == next.system }); at >= 0 {
			all[at].box = boxes.Union(all[at].box, next.box)
		} else {
			all = append(all, next)
		}
	}
	return all
}

func (b boundingBox) Lower() string { return corner(b.point(b.box.West, b.box.South)) }
func (b boundingBox) Upper() string { return corner(b.point(b.box.East, b.box.North)) }

func corner(point [2]float64) string { return fmt.Sprintf("%.9f %.9f", point[0], point[1]) }
